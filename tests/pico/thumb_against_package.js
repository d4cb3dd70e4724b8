// Runs random instructions on the emulator's own interpreter and on rp2350js, and prints as JSON
// how many were compared and where the two differ. The arguments are the scripts' folder and a chip.
'use strict';
const [folder, chipName] = process.argv.slice(2);
const { Chip } = require(`${folder}/chip.js`);

const RAM = 0x20000000, CODE = RAM + 0x30000, DATA_BYTES = 0x3000, SP = 13, LR = 14, PC = 15;
const isM33 = chipName === 'RP2350';
const { core, mcu, registers, thumb } = new Chip({ name: chipName, uart: 0, i2c: 0 }, null);

let seed = 1;
function random(count = 2 ** 32) {
  seed ^= seed << 13;
  seed ^= seed >>> 17;
  seed ^= seed << 5;
  return (seed >>> 0) % count;
}
const EDGES = [0, 1, 31, 32, 33, 2 ** 31, 2 ** 31 - 1, 2 ** 32 - 1];
const anyValue = () => (random(3) ? EDGES[random(EDGES.length)] : random());
// No word of it is the address of a return from an interrupt.
const data = Buffer.from(Array.from({ length: DATA_BYTES }, (_, at) => random(at % 4 === 3 ? 128 : 256)));

/** Encodings whose effect the architecture leaves undefined, and which no compiler makes. */
function isUnpredictable(first, second) {
  const n = first & 15, t = second >> 12, d = (second >> 8) & 15, m = second & 15, isLoad = first & 0x10;
  if (first < 0xe800) return (first >> 12 === 12 || (first & 0xf600) === 0xb400) && !(first & 0xff);
  if (first >> 9 === 0x74) {
    if (first & 0x40) return t === d || t >= SP || d >= SP || n === t || n === d;
    return n === PC || second & (1 << n) || second & (isLoad ? 0x2000 : 0xa000);
  }
  if (first >> 9 === 0x7c) {
    if (t === SP || t === n || (t === PC && second & 3)) return true;
    return !(first & 0x80) && (second & 0x800 ? !(second & 0x500) : second & 0x7c0 || m >= SP);
  }
  if (first >= 0xf000 && second & 0x8000) return !isM33 && (second & 0xd000) !== 0xd000;
  if (first >> 9 === 0x79) {
    return n >= SP || d >= SP || second & 0x20 || (second & 31) + 4 * t + ((second >> 6) & 3) > 31;
  }
  const operation = (first >> 5) & 15, isTest = first & 0x10 && [0, 4, 8, 13].includes(operation);
  if (d === SP || (d === PC && !isTest) || (n === PC && operation >> 1 !== 1)) return true;
  return first < 0xf000 && (m >= SP || t > 7);
}

/** The cases in which rp2350js itself departs from the Architecture Reference Manual. */
function isWrongInPackage(first, second, values) {
  const operand = values[first < 0xe800 ? (first >> 3) & 7 : second & 15], form = first >> 6;
  const other = values[first & (first < 0xe800 ? 7 : 15)];
  const isShiftByRegister = form >= 0x102 && form <= 0x104;
  const isWithCarry = form === 0x105 || form === 0x106 || (first & 0xffc0) === 0xeb40;
  return (
    (isShiftByRegister && !isM33 && !(operand & 0xff && (operand & 0xff) < 32)) || // the carry
    (isWithCarry && [operand, other].some((value) => value % 2 ** 31 === 2 ** 31 - 1)) || // C and V
    (isWithCarry && first >= 0xe800 && operand >= 2 ** 31) ||
    (first >> 11 === 24 && first & (1 << ((first >> 8) & 7))) || // STM of its own base register
    (first & 0xff78) === 0x4478 || // ADD Rd, PC
    first === (0x4780 | (LR << 3)) || // BLX LR
    (first >> 7 === 0x1e7 && second & 0x1000) // a branch of 16 MB, taken for another instruction
  );
}

/** Returns values for the registers that keep this instruction's loads and stores in `data`. */
function registerValues(first, second) {
  const isWideTransfer = first >> 9 === 0x7c;
  const usesAddresses = (first >= 0x4700 && first < 0xd000) || first >> 9 === 0x74 || isWideTransfer;
  const values = Array.from(registers, () => (usesAddresses ? RAM + 0x1000 + 4 * random(256) : anyValue()));
  const isByRegister = isWideTransfer ? !(first & 0x80 || second & 0x800) : first >> 12 === 5;
  if (isByRegister) {
    const [base, offset] = isWideTransfer ? [first & 15, second & 15] : [(first >> 3) & 7, (first >> 6) & 7];
    if (base === offset) return null;
    values[offset] = 4 * random(64);
  }
  [values[SP], values[PC]] = [RAM + 0x1800, CODE + 2 * random(2)];
  return values;
}

function outcome({ values, flags, itState }, run) {
  registers.set(values);
  mcu.sram.set(data);
  if (isM33) [core.regs.xpsr, core.regs.itState] = [flags, itState];
  else core.APSR = flags;
  const cycles = run(), status = isM33 ? core.regs.xpsr | 0 : core.APSR;
  registers[PC] &= ~1; // the package may leave the Thumb bit in it
  return { cycles, status, values: [...registers], memory: Buffer.from(mcu.sram.subarray(0, DATA_BYTES)) };
}

let compared = 0;
const differences = [];
for (let turn = 0; turn < 200000; turn++) {
  const first = turn % 2 ? random(0xe800) : 0xe800 + random(0x1800), second = random(0x10000);
  const values = registerValues(first, second);
  if (!values || isUnpredictable(first, second) || isWrongInPackage(first, second, values)) continue;
  mcu.writeUint16(values[PC], first);
  mcu.writeUint16(values[PC] + 2, second);
  const isInItBlock = isM33 && !random(4) && first >> 8 !== 0xbf;
  const before = { values, flags: random(16) << 28, itState: isInItBlock ? (random(14) << 4) | (1 + random(15)) : 0 };
  const own = outcome(before, () => thumb.run(1));
  if (!own.cycles) continue;
  const theirs = outcome(before, () => core.executeInstruction());
  compared++;
  const differing = ['cycles', 'status', 'values'].filter((key) => `${own[key]}` !== `${theirs[key]}`);
  if (!own.memory.equals(theirs.memory)) differing.push('memory');
  if (differing.length) differences.push(`${first.toString(16)} ${second.toString(16)}: ${differing}`);
}
console.log(JSON.stringify({ compared, differences }));
