// What the Cortex-M33 of rp2350js lacks or gets wrong, as far as MicroPython uses it.
'use strict';
const { coprocessors, fpu, thumb32 } = require('./rp2350js.js');
const { executeFpu } = require('./fpu.js');

const FPCCR_LAZY_STACKING = 1 << 30;
// No code is at this address, which is the vector table's second word.
const RETURN_TRAP = 4;
const GPIO_COPROCESSOR = 0, REDUNDANCY_COPROCESSOR = 7;

fpu.fpuExecute = executeFpu;

const executeCoprocessor = coprocessors.coprocessorExecute;
coprocessors.coprocessorExecute = (core, first, second) => {
  const number = (second >> 8) & 15;
  if (number === GPIO_COPROCESSOR) return executeGpio(core, first, second);
  if (number === REDUNDANCY_COPROCESSOR) return executeCoprocessor(core, first, second);
  // The package's double-precision coprocessor is not the chip's, and would give wrong numbers.
  // The SDK's start-up reads it once with RCMP, only to clear a flag.
  if (first === 0xee10 && (second & 0xfff) === 0x430) return 1;
  throw new Error(`coprocessor ${number} is not emulated, at 0x${core.PC.toString(16)}`);
};

// ADR.W adds to the PC rounded down to a word, and the package does not round it.
const executeWide = thumb32.executeThumb32;
thumb32.executeThumb32 = (core, address, first, second) => {
  const cycles = executeWide(core, address, first, second);
  const isAdr = (first & 0xfb5f) === 0xf20f && !(second & 0x8000);
  if (isAdr) core.regs.r[(second >> 8) & 15] -= address & 2;
  return cycles;
};

/** Mends the entry to an interrupt and the return from it. */
function mendCortexM33(core, traps, raiseHeldInterrupts) {
  const { regs } = core;
  const enter = core.exceptionEntry.bind(core), leave = core.exceptionReturn.bind(core);
  regs.sBits = new Int32Array(regs.s.buffer);
  // The package makes room on the stack for the FPU's registers, but stores them as integers.
  const savedFpuBits = [];
  let excReturn = 0;

  core.exceptionEntry = (number) => {
    savedFpuBits.push(regs.sBits.slice(0, 16));
    core.ppb().fpccr &= ~FPCCR_LAZY_STACKING;
    enter(number);
  };
  // The return waits until its instruction is over. Otherwise one inside an IT block would go on
  // to advance the IT state of the code that was interrupted.
  core.exceptionReturn = (value) => {
    excReturn = value;
    regs.pc = RETURN_TRAP;
  };
  traps[RETURN_TRAP] = () => {
    leave(excReturn);
    regs.sBits.set(savedFpuBits.pop());
    raiseHeldInterrupts();
  };
  core.deliverFault = () => {
    throw new Error(`the core faulted at 0x${core.currentInstrAddr.toString(16)}`);
  };
}

// The GPIO coprocessor (RP2350 datasheet, 3.6.1). CRm names a bank, whose register in the SIO block
// is followed by its set, clear and xor aliases.
const SIO_REGISTERS = { 0: 0x10, 1: 0x14, 4: 0x30, 5: 0x34, 8: 0x04, 9: 0x08 };
const PUT = 0, XOR = 1, SET = 2, CLEAR = 3;
const ALIAS_OFFSETS = { [PUT]: 0, [SET]: 8, [CLEAR]: 16, [XOR]: 24 };

function executeGpio(core, first, second) {
  const { r } = core.regs, { sio } = core.chip;
  const isPair = (first & 0x0fe0) === 0x0c40, isRead = first & 0x10;
  const bank = second & 15, rt = second >> 12, rt2 = first & 15;
  const opcode = isPair ? (second >> 4) & 15 : (first >> 5) & 7, operation = opcode & 3;
  const write = (word, how, mask) =>
    sio.writeUint32(SIO_REGISTERS[bank + word] + ALIAS_OFFSETS[how], mask, 0);

  if (isRead) {
    r[rt] = sio.readUint32(SIO_REGISTERS[bank], 0);
    if (isPair) r[rt2] = sio.readUint32(SIO_REGISTERS[bank + 1], 0);
  } else if (opcode < 4) {
    write(0, operation, r[rt]);
    if (isPair) write(1, operation, r[rt2]);
  } else if (opcode < 8) {
    // Rt is a pin's number. Rt2 is the level to put, or whether to do the other operations.
    const word = r[rt] >> 5, mask = 1 << (r[rt] & 31), flag = !isPair || r[rt2] & 1;
    if (operation === PUT) write(word, flag ? SET : CLEAR, mask);
    else if (flag) write(word, operation, mask);
  } else {
    write(r[rt2], operation, r[rt]);
  }
  return 1;
}

module.exports = { mendCortexM33 };
