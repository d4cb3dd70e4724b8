// An RP2040 or an RP2350 from one reset to the next, and the loop that runs its first core.
'use strict';
const { RP2040, RP2350 } = require('./rp2350js.js');
const { Bus } = require('./bus.js');
const { mendCortexM33 } = require('./cortex_m33.js');
const { Flash } = require('./flash.js');
const { wireI2c } = require('./i2c.js');
const { mendInterrupts } = require('./interrupts.js');
const { Pins } = require('./pins.js');
const { wireSecondCoreReset } = require('./second_core.js');
const { Thumb, ROM_END } = require('./thumb.js');
const { Uart } = require('./uart.js');
const { Usb } = require('./usb.js');

const SP = 13, LR = 14, PC = 15;
const FLASH_START = 0x10000000;
// The clock moves on after about a microsecond of instructions, and interrupts arrive then.
const BATCH_CYCLES = 120;
// MicroPython's call of `set_sys_clock_khz` leaves the UART on the USB clock.
const PERIPHERAL_CLOCK_HZ = 48e6;
// An RP2350's boot ROM uses both cores. MicroPython does not use the second one.
const TWO_CORES_NS = 2e6;

class Chip {
  constructor(spec, link) {
    const isRp2350 = spec.name === 'RP2350';
    const mcu = isRp2350 ? new RP2350({ coreArch: 'arm' }) : new RP2040();
    mcu.clkSys = spec.clock_hz;
    mcu.clkPeri = PERIPHERAL_CLOCK_HZ;
    mcu.logger = { debug() {}, info() {}, warn: stopAtUnknownInstruction, error: stop };
    this.mcu = mcu;
    this.clock = mcu.clock;
    this.core = mcu.core[0];
    this.registers = isRp2350 ? this.core.regs.r : this.core.registers;
    this.cycleNs = 1e9 / spec.clock_hz;
    this.twoCoresNs = isRp2350 ? TWO_CORES_NS : 0;
    this.awakeNs = 0;
    this.profiler = null;
    this.isHung = false;
    this.isResetDue = false;
    // What is done in place of the instruction at an address below ROM_END.
    this.traps = new Array(ROM_END).fill(null);

    this.bus = new Bus(mcu);
    this.thumb = new Thumb(this.core, this.bus, this.traps);
    this.flash = new Flash(this, link, isRp2350);
    this.pins = new Pins(mcu, link, isRp2350);
    this.uart = new Uart(mcu, link, spec.uart);
    this.usb = new Usb(mcu.usbCtrl, this.clock, link);
    wireI2c(mcu.i2c[spec.i2c], this.clock, link);
    wireSecondCoreReset(mcu, isRp2350);
    const raiseHeldInterrupts = mendInterrupts(mcu, this.core);
    this.watchdog = Object.values(mcu.peripherals).find(({ name }) => name === 'WATCHDOG_BASE');
    this.watchdog.onWatchdogTrigger = () => (this.isResetDue = true);
    if (isRp2350) {
      // Only an RP2040 counts its watchdog down twice in a microsecond (erratum RP2040-E1).
      this.watchdog.timer.frequency = 1e6;
      mendCortexM33(this.core, this.traps, raiseHeldInterrupts);
    } else {
      // Its boot ROM needs a flash controller, so it starts at the image's own second stage.
      this.registers[PC] = FLASH_START;
      this.core.onBreak = () => stop('core', `a breakpoint at ${hex(this.registers[PC])}`);
    }
  }

  /** Takes over what a reset leaves as it was. */
  inherit(before, isPowerCut) {
    this.mcu.flash.set(before.mcu.flash);
    this.usb.stall(before.usb.isStalled);
    if (!isPowerCut) {
      this.watchdog.reason = before.watchdog.reason;
      this.watchdog.scratchData.set(before.watchdog.scratchData);
    }
  }

  stackPointer() {
    return this.registers[SP];
  }

  /** Returns the stack pointer's lowest value since the last call. */
  takeLowestStackPointer() {
    const lowest = this.thumb.lowestSp;
    this.thumb.lowestSp = this.stackPointer();
    return lowest;
  }

  /** Returns false if the watchdog resets the chip before that time. */
  runUntil(endNs) {
    const { clock, core, flash } = this;
    while (clock.nanos < endNs && !this.isResetDue) {
      const startNs = clock.nanos;
      if (startNs < this.twoCoresNs) {
        this.mcu.step();
        this.mcu.currentCore = 0;
        this.thumb.lowestSp = this.stackPointer(); // the boot ROM has a stack of its own
      } else if (core.waiting || this.isHung || flash.isBusy) {
        const isAwake = !core.waiting, isFlashBusy = flash.isBusy;
        const untilAlarmNs = clock.nextAlarm ? clock.nanosToNextAlarm : Infinity;
        clock.tick(Math.max(1, Math.min(untilAlarmNs, endNs - startNs)));
        if (isAwake) this.noteAwake(clock.nanos - startNs, isFlashBusy);
      } else {
        const cycles = this.runBatch();
        clock.tick((cycles + this.bus.takeMissCycles()) * this.cycleNs);
        this.noteAwake(clock.nanos - startNs, false);
      }
    }
    return !this.isResetDue;
  }

  noteAwake(ns, isFlashBusy) {
    this.awakeNs += ns;
    this.profiler?.spend(ns, isFlashBusy);
  }

  /** Runs a few instructions, and returns their cycles. */
  runBatch() {
    const { core, registers, flash } = this;
    let cycles = 0;
    while (cycles < BATCH_CYCLES && !core.waiting && !flash.isBusy) {
      cycles += this.thumb.run(BATCH_CYCLES - cycles);
      const trap = registers[PC] < ROM_END && this.traps[registers[PC]];
      if (trap) trap();
      else if (cycles < BATCH_CYCLES) cycles += core.executeInstruction();
    }
    return cycles;
  }

  /** Has `routine` done in place of the boot ROM's function at that address. */
  replaceRomFunction(address, routine) {
    const { registers } = this;
    this.traps[address] = () => {
      routine(registers[0], registers[1], registers[2]);
      registers[PC] = registers[LR] & ~1;
    };
  }
}

const hex = (number) => `0x${number.toString(16)}`;

function stop(part, message) {
  throw new Error(`${part}: ${message}`);
}

/** Other warnings are about registers that rp2350js lacks and that make no difference here. */
function stopAtUnknownInstruction(part, message) {
  if (message.includes('Instruction at')) stop(part, message);
}

module.exports = { Chip };
