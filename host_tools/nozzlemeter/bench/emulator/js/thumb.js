// The common Thumb instructions, run faster than rp2350js runs them: over twice as fast on a
// Cortex-M33. The package also gets a few of their flags wrong.
//
// It works on the package's own registers and counts the package's cycles, and leaves every other
// instruction to it. tests/pico/thumb_against_package.js compares the two on random instructions.
// The encodings are in the Armv8-M Architecture Reference Manual, C2.2 and C2.3.
'use strict';
const { Alu, ADC, ADD, AND, BIC, EOR, ORN, ORR, RSB, SBC, SUB, LSL, LSR, ASR } = require('./alu.js');

const SP = 13, LR = 14, PC = 15;
const ROM_END = 0x8000;
const DECLINED = 0; // in place of an instruction's cycles
// How a load or a store moves its value, numbered as in the 16-bit forms with a register offset.
const STR = 0, STRH = 1, STRB = 2, LDRSB = 3, LDR = 4, LDRH = 5, LDRB = 6, LDRSH = 7;
// The same for the 32-bit forms, by their sign bit, their two size bits and their load bit.
const WIDE_TRANSFERS = [STRB, LDRB, STRH, LDRH, STR, LDR, -1, -1, -1, LDRSB, -1, LDRSH, -1, -1, -1, -1];

class Thumb {
  /** `traps` has an entry for each address in the ROM whose instruction must not be run. */
  constructor(core, bus, traps) {
    this.core = core;
    this.bus = bus;
    this.traps = traps;
    this.isM33 = 'regs' in core;
    this.r = new Int32Array((this.isM33 ? core.regs.r : core.registers).buffer);
    this.alu = new Alu();
    this.itState = 0;
    this.lowestSp = this.r[SP];
    // A profiler is told of each call, and of the return to the address that it sets here.
    this.profiler = null;
    this.returnAddress = -1;
  }

  /** Runs for that many cycles, or up to an instruction that it declines. Returns the cycles. */
  run(maxCycles) {
    const { r, bus, core, alu } = this;
    let cycles = 0;
    r[PC] &= ~1; // the package's Cortex-M0+ leaves the Thumb bit in it
    this.takeStatus();
    while (cycles < maxCycles && !core.interruptsUpdated) {
      const address = r[PC], { itState } = this;
      if (address < ROM_END && (address < 0 || this.traps[address])) break;
      if (address === this.returnAddress) this.profiler.noteReturn();
      const first = bus.read16(address), isWide = first >= 0xe800;
      r[PC] = address + (isWide ? 4 : 2);
      let spent = 1;
      if (!itState || alu.holds(itState >> 4)) {
        spent = isWide ? this.wide(first, bus.read16(address + 2)) : this.narrow(first, !itState);
      }
      if (spent === DECLINED) {
        r[PC] = address;
        break;
      }
      if (itState) this.itState = itState & 7 ? (itState & 0xe0) | ((itState << 1) & 0x1f) : 0;
      if (r[SP] < this.lowestSp) this.lowestSp = r[SP];
      cycles += spent;
    }
    this.giveStatusBack();
    // A branch to an address above 2³¹ is a return from an interrupt.
    if (r[PC] < 0) core.exceptionReturn((r[PC] | 1) & 0x0fffffff);
    return cycles;
  }

  takeStatus() {
    const { core } = this;
    this.alu.nzcv = (this.isM33 ? core.regs.xpsr : core.APSR) >>> 28;
    this.itState = this.isM33 ? core.regs.itState : 0;
  }

  giveStatusBack() {
    const { core } = this, flags = this.alu.nzcv << 28;
    if (this.isM33) {
      core.regs.xpsr = (core.regs.xpsr & 0x0fffffff) | flags;
      core.regs.itState = this.itState;
    } else {
      core.APSR = flags;
    }
  }

  /** Runs a 16-bit instruction. Most of them set the flags, except in an IT block. */
  narrow(code, setsFlags) {
    const { r, alu } = this;
    const d = code & 7, n = (code >> 3) & 7, m = (code >> 6) & 7, t = (code >> 8) & 7;
    const imm5 = (code >> 6) & 31, imm8 = code & 0xff;
    switch (code >> 11) {
      case 0: r[d] = alu.move(alu.shift(LSL, r[n], imm5), setsFlags); return 1;
      case 1: r[d] = alu.move(alu.shift(LSR, r[n], imm5 || 32), setsFlags); return 1;
      case 2: r[d] = alu.move(alu.shift(ASR, r[n], imm5 || 32), setsFlags); return 1;
      case 3: r[d] = alu.operate(code & 0x200 ? SUB : ADD, r[n], code & 0x400 ? m : r[m], setsFlags); return 1;
      case 4: r[t] = alu.move(alu.unshifted(imm8), setsFlags); return 1;
      case 5: alu.add(r[t], ~imm8, 1, true); return 1; // CMP
      case 6: r[t] = alu.add(r[t], imm8, 0, setsFlags); return 1;
      case 7: r[t] = alu.add(r[t], ~imm8, 1, setsFlags); return 1;
      case 8: return code & 0x400 ? this.highRegisters(code) : this.twoRegisters(code, setsFlags);
      case 9: return this.transfer(LDR, t, ((r[PC] + 2) & ~3) + 4 * imm8);
      case 10: case 11: return this.transfer((code >> 9) & 7, d, r[n] + r[m]);
      case 12: return this.transfer(STR, d, r[n] + 4 * imm5);
      case 13: return this.transfer(LDR, d, r[n] + 4 * imm5);
      case 14: return this.transfer(STRB, d, r[n] + imm5);
      case 15: return this.transfer(LDRB, d, r[n] + imm5);
      case 16: return this.transfer(STRH, d, r[n] + 2 * imm5);
      case 17: return this.transfer(LDRH, d, r[n] + 2 * imm5);
      case 18: return this.transfer(STR, t, r[SP] + 4 * imm8);
      case 19: return this.transfer(LDR, t, r[SP] + 4 * imm8);
      case 21: r[t] = r[SP] + 4 * imm8; return 1;
      case 22: case 23: return this.miscellaneous(code);
      case 24: case 25: { // STM, LDM
        const isLoad = code & 0x800, count = this.transferMany(imm8, r[t], isLoad);
        if (!(isLoad && imm8 & (1 << t))) r[t] += 4 * count;
        return 1 + count;
      }
      case 26: case 27: // B with a condition. The last two conditions are UDF and SVC.
        if (code >= 0xde00) return DECLINED;
        if (!alu.holds((code >> 8) & 15)) return 1;
        r[PC] += 2 + ((code << 24) >> 23);
        return 2;
      case 28: r[PC] += 2 + ((code << 21) >> 20); return 2; // B
      default: return DECLINED;
    }
  }

  twoRegisters(code, setsFlags) {
    const { r, alu } = this, d = code & 7, a = r[d], b = alu.unshifted(r[(code >> 3) & 7]);
    switch ((code >> 6) & 15) {
      case 0: r[d] = alu.operate(AND, a, b, setsFlags); break;
      case 1: r[d] = alu.operate(EOR, a, b, setsFlags); break;
      case 2: r[d] = alu.move(alu.shift(LSL, a, b & 0xff), setsFlags); break;
      case 3: r[d] = alu.move(alu.shift(LSR, a, b & 0xff), setsFlags); break;
      case 4: r[d] = alu.move(alu.shift(ASR, a, b & 0xff), setsFlags); break;
      case 5: r[d] = alu.operate(ADC, a, b, setsFlags); break;
      case 6: r[d] = alu.operate(SBC, a, b, setsFlags); break;
      case 8: alu.operate(AND, a, b, true); break; // TST
      case 9: r[d] = alu.operate(RSB, b, 0, setsFlags); break;
      case 10: alu.operate(SUB, a, b, true); break; // CMP
      case 12: r[d] = alu.operate(ORR, a, b, setsFlags); break;
      case 13: r[d] = alu.move(Math.imul(a, b), setsFlags); break;
      case 14: r[d] = alu.operate(BIC, a, b, setsFlags); break;
      case 15: r[d] = alu.operate(ORN, 0, b, setsFlags); break; // MVN
      default: return DECLINED;
    }
    return 1;
  }

  highRegisters(code) {
    const { r } = this, d = (code & 7) | ((code >> 4) & 8), m = (code >> 3) & 15;
    // The PC reads as the instruction's address plus 4. The package adds only 2 in an ADD, with
    // which MicroPython's native code finds its exception handlers.
    const operation = (code >> 8) & 3, value = m === PC ? r[PC] + 2 : r[m];
    if (m === PC && operation !== 0) return DECLINED;
    if (operation === 3) { // BX and BLX. The boot ROM's forms for non-secure code are declined.
      if (code & 7) return DECLINED;
      if (code & 0x80) r[LR] = r[PC] | 1;
      r[PC] = value & ~1;
      if (code & 0x80) this.profiler?.noteCall(r[PC], r[LR] & ~1);
      return 2;
    }
    if (d === PC || d === SP) return DECLINED;
    if (operation === 1) this.alu.operate(SUB, r[d], value, true); // CMP
    else r[d] = operation ? value : r[d] + value; // MOV, ADD
    return 1;
  }

  miscellaneous(code) {
    const { r } = this, d = code & 7, value = r[(code >> 3) & 7];
    switch ((code >> 8) & 15) {
      case 0: r[SP] += (code & 0x80 ? -4 : 4) * (code & 0x7f); return 1;
      case 2: { // SXTH, SXTB, UXTH, UXTB
        const spare = code & 0x40 ? 24 : 16;
        r[d] = code & 0x80 ? (value << spare) >>> spare : (value << spare) >> spare;
        return 1;
      }
      case 1: case 3: case 9: case 11: // CBZ, CBNZ
        if (!this.isM33) return DECLINED;
        if (!r[d] === Boolean(code & 0x800)) return 1;
        r[PC] += 2 + (((code >> 3) & 0x40) | ((code >> 2) & 0x3e));
        return 2;
      case 4: case 5: { // PUSH
        const list = (code & 0xff) | ((code & 0x100) << 6);
        r[SP] -= 4 * countOf(list);
        this.transferMany(list, r[SP], false);
        return 1 + countOf(code & 0xff);
      }
      case 12: case 13: { // POP
        const count = this.transferMany((code & 0xff) | ((code & 0x100) << 7), r[SP], true);
        r[SP] += 4 * count;
        return 1 + count + ((code >> 8) & 1);
      }
      case 15: // IT
        if (!this.isM33 || !(code & 15)) return DECLINED;
        this.itState = code & 0xff;
        return 1;
      default: return DECLINED;
    }
  }

  /** Runs a 32-bit instruction. A Cortex-M0+ has only BL among these. */
  wide(first, second) {
    if ((first & 0xf800) === 0xf000 && second & 0x8000) return this.longBranch(first, second);
    if (!this.isM33) return DECLINED;
    const { r, alu } = this, imm3 = (second >> 12) & 7;
    switch (first >> 9) {
      case 0x74: return first & 0x40 ? this.transferPair(first, second) : this.wideMany(first, second);
      case 0x75: { // the second operand is a register, shifted by a constant
        const type = (second >> 4) & 3, amount = (imm3 << 2) | ((second >> 6) & 3);
        if (type > ASR) return DECLINED;
        return this.wideOperation(first, second, alu.shift(type, r[second & 15], amount || (type ? 32 : 0)));
      }
      case 0x78: case 0x7a: // the second operand is a constant
        return this.wideOperation(first, second, alu.expand(((first & 0x400) << 1) | (imm3 << 8) | (second & 0xff)));
      case 0x79: { // UBFX
        if ((first & 0x1f0) !== 0x1c0) return DECLINED;
        const lowestBit = (imm3 << 2) | ((second >> 6) & 3);
        r[(second >> 8) & 15] = (r[first & 15] >>> lowestBit) & (-1 >>> (31 - (second & 31)));
        return 1;
      }
      case 0x7c: return this.wideTransfer(first, second);
      default: return DECLINED;
    }
  }

  longBranch(first, second) {
    const { r } = this, sign = -((first >> 10) & 1), j1 = (second >> 13) & 1, j2 = (second >> 11) & 1;
    const low = (second & 0x7ff) << 1, isCall = second & 0x4000;
    if (second & 0x1000) { // B.W and BL
      if (isCall) r[LR] = r[PC] | 1;
      r[PC] += (sign << 24) | ((~(sign ^ j1) & 1) << 23) | ((~(sign ^ j2) & 1) << 22) | ((first & 0x3ff) << 12) | low;
      if (isCall) this.profiler?.noteCall(r[PC], r[LR] & ~1);
      return isCall && this.isM33 ? 4 : 3;
    }
    const condition = (first >> 6) & 15;
    if (isCall || condition >= 14) return DECLINED;
    if (this.alu.holds(condition)) r[PC] += (sign << 20) | (j2 << 19) | (j1 << 18) | ((first & 0x3f) << 12) | low;
    return 1;
  }

  /** Register 15 stands for no first operand, as in MOV, and for no result, as in CMP. */
  wideOperation(first, second, operand) {
    const { r } = this, operation = (first >> 5) & 15, n = first & 15, d = (second >> 8) & 15;
    if (!Alu.knows(operation)) return DECLINED;
    const result = this.alu.operate(operation, n === PC ? 0 : r[n], operand, Boolean(first & 0x10));
    if (d !== PC) r[d] = result;
    return 1;
  }

  wideTransfer(first, second) {
    const { r } = this, n = first & 15, t = second >> 12;
    const kind = WIDE_TRANSFERS[((first >> 5) & 8) | ((first >> 4) & 7)];
    if (kind < 0 || n === PC || (t === PC && kind !== LDR)) return DECLINED;
    let address = r[n];
    if (first & 0x80) {
      address += second & 0xfff;
    } else if (second & 0x800) {
      const moved = address + (second & 0x200 ? 1 : -1) * (second & 0xff);
      if (second & 0x400) address = moved;
      if (second & 0x100) r[n] = moved;
    } else {
      address += r[second & 15] << ((second >> 4) & 3);
    }
    this.transfer(kind, t, address);
    r[PC] &= ~1;
    return 2;
  }

  /** LDRD and STRD. */
  transferPair(first, second) {
    const { r } = this, n = first & 15, kind = first & 0x10 ? LDR : STR;
    if (n === PC || !(first & 0x120)) return DECLINED;
    const moved = r[n] + (first & 0x80 ? 4 : -4) * (second & 0xff), address = first & 0x100 ? moved : r[n];
    this.transfer(kind, second >> 12, address);
    this.transfer(kind, (second >> 8) & 15, address + 4);
    if (first & 0x20) r[n] = moved;
    return 3;
  }

  /** LDM and STM, which count up from the base register or down to it. */
  wideMany(first, list) {
    const { r } = this, n = first & 15, direction = (first >> 7) & 3, count = countOf(list);
    if (direction !== 1 && direction !== 2) return DECLINED;
    const moved = r[n] + (direction === 1 ? 4 : -4) * count;
    this.transferMany(list, direction === 1 ? r[n] : moved, first & 0x10);
    if (first & 0x20) r[n] = moved;
    return 1 + count;
  }

  /** Loads or stores one register, and returns the cycles of the 16-bit forms. */
  transfer(kind, t, sum) {
    const { r, bus } = this, address = sum | 0;
    switch (kind) {
      case STR: bus.write32(address, r[t]); break;
      case STRH: bus.write16(address, r[t] & 0xffff); break;
      case STRB: bus.write8(address, r[t] & 0xff); break;
      case LDR: r[t] = bus.read32(address); break;
      case LDRH: r[t] = bus.read16(address); break;
      case LDRB: r[t] = bus.read8(address); break;
      case LDRSH: r[t] = (bus.read16(address) << 16) >> 16; break;
      default: r[t] = (bus.read8(address) << 24) >> 24;
    }
    const region = address >>> 28; // the SIO block answers at once, and the peripherals slowly
    return region === 0xd ? 1 : region !== 4 ? 2 : kind < LDRSB ? 5 : 4;
  }

  /** Loads or stores the registers whose bits are set in `list`, and returns how many they are. */
  transferMany(list, address, isLoad) {
    const { r, bus } = this;
    let count = 0;
    for (let rest = list; rest; rest &= rest - 1) {
      const number = 31 - Math.clz32(rest & -rest);
      if (isLoad) r[number] = bus.read32(address + 4 * count++);
      else bus.write32(address + 4 * count++, r[number]);
    }
    r[PC] &= ~1;
    return count;
  }
}

function countOf(list) {
  let count = 0;
  for (let rest = list; rest; rest &= rest - 1) count++;
  return count;
}

module.exports = { Thumb, ROM_END };
