// A Pico or a Pico 2 for the bench. Its argument is the chip's description from ../image.py.
'use strict';
const { Chip } = require('./chip.js');
const { Link } = require('./link.js');
const { Profiler } = require('./profiler.js');

/** What lasts through a reset: the flash, the time, and what is wired to the pins. */
class Board {
  constructor(spec) {
    this.spec = spec;
    this.link = new Link(this, () => this.nowNs());
    this.chip = new Chip(spec, this.link);
    this.chipStartNs = 0;
    this.earlierAwakeNs = 0;
    this.samplePeriodsNs = [];
  }

  nowNs() {
    return this.chipStartNs + this.chip.clock.nanos;
  }

  /** Replaces the chip, because rp2350js cannot reset most of its peripherals. */
  restart(isPowerCut) {
    const before = this.chip;
    before.flash.interrupt();
    this.chipStartNs = this.nowNs();
    this.earlierAwakeNs += before.awakeNs;
    this.chip = new Chip(this.spec, this.link);
    this.chip.inherit(before, isPowerCut);
    this.samplePeriodsNs.forEach((_, index) => this.startSampling(index));
    this.link.ask('reset');
  }

  startSampling(index) {
    const { chip } = this;
    const alarm = chip.clock.createAlarm(() => {
      alarm.schedule(this.samplePeriodsNs[index]);
      this.link.ask('sample', index, !chip.core.waiting);
    });
    alarm.schedule(this.samplePeriodsNs[index]);
  }

  // The methods below are the bench's commands.

  run(durationNs) {
    const endNs = this.nowNs() + durationNs;
    while (!this.chip.runUntil(endNs - this.chipStartNs)) this.restart(false);
    this.chip.usb.report();
  }

  power_cycle() {
    this.restart(true);
  }

  hang() {
    this.chip.isHung = true;
  }

  sample_every(periodNs) {
    this.startSampling(this.samplePeriodsNs.push(periodNs) - 1);
  }

  awake_ns() {
    return this.earlierAwakeNs + this.chip.awakeNs;
  }

  start_profile(tableAddress, tableBytes) {
    this.chip.profiler = new Profiler(this.chip, tableAddress, tableBytes);
  }

  call_tree() {
    return this.chip.profiler?.root;
  }

  stack_pointer() {
    return this.chip.stackPointer();
  }

  take_lowest_stack_pointer() {
    return this.chip.takeLowestStackPointer();
  }

  read_ram(offset, count) {
    return encode(this.chip.mcu.sram, offset, count);
  }

  write_ram(offset, base64) {
    this.chip.mcu.sram.set(Buffer.from(base64, 'base64'), offset);
  }

  read_flash(offset, count) {
    return encode(this.chip.mcu.flash, offset, count);
  }

  write_flash(offset, base64) {
    this.chip.mcu.flash.set(Buffer.from(base64, 'base64'), offset);
  }

  drive_pin(number, level, delayNs) {
    this.chip.pins.drive(number, level, delayNs);
  }

  usb_send(bytes) {
    this.chip.usb.send(bytes);
  }

  usb_stall(isStalled) {
    this.chip.usb.stall(isStalled);
  }

  uart_arrival(delayNs) {
    this.chip.uart.expectArrival(delayNs);
  }
}

function encode(memory, offset, count) {
  return Buffer.from(memory.buffer, offset, count).toString('base64');
}

new Board(JSON.parse(process.argv[2])).link.serve();
