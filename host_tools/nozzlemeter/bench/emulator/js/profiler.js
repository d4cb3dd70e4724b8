// Follows which MicroPython function is running, and adds up its time and its garbage.
//
// It only looks at the chip, so the firmware's timing is the same with it and without it. An image
// has no symbols, so the interpreter and the heap's routines are recognised by what they do. The
// structures are those of py/bc.h, py/objfun.h and py/gc.c.
'use strict';

const SP = 13;
// Offsets in a frame (mp_code_state_t), in a function and in a module's context.
const FRAME_FUNCTION = 0, FRAME_IP = 4, FRAME_SP = 8, FRAME_STATE = 20;
const FUNCTION_CONTEXT = 4, FUNCTION_BYTECODE = 12, CONTEXT_NAMES = 8;
const MAX_PRELUDE_BYTES = 256;
// The allocation table has two bits for each block of the heap.
const FREE = 0, MARKED = 3, BLOCK_BYTES = 16;

/** A function as reached by one chain of calls. Its times leave out the functions that it calls. */
class Node {
  constructor(code) {
    this.code = code;
    this.children = new Map();
    this.calls = this.garbageBytes = this.longestCallNs = 0;
    this.ownNs = this.allocatingNs = this.collectingNs = this.flashNs = 0;
  }

  toJSON() {
    return { ...this, children: [...this.children.values()] };
  }
}

class Profiler {
  /** The last two arguments say where the heap's allocation table is. */
  constructor(chip, tableAddress, tableBytes) {
    this.bus = chip.bus;
    this.thumb = chip.thumb;
    this.r = chip.thumb.r;
    this.root = new Node(null);
    this.nowNs = 0; // the time awake, less flash writes and collections
    // The machine's own calls that have not returned, innermost last.
    this.stack = [{ target: null, returnAddress: -1, sp: Infinity, node: this.root, startNs: null }];
    this.interpreter = null;
    this.allocators = new Set();
    this.collectors = new Set();

    this.thumb.profiler = this;
    const write8 = this.bus.write8.bind(this.bus);
    this.bus.write8 = (address, value) => {
      if (address >= tableAddress && address < tableAddress + tableBytes) {
        this.noteBlocks(this.bus.read8(address), value);
      }
      write8(address, value);
    };
  }

  /** Charges the time that the core has just been awake to whatever is running. */
  spend(ns, isFlashBusy) {
    const { node, target } = this.innermost();
    if (isFlashBusy) node.flashNs += ns;
    else if (this.isCollecting()) node.collectingNs += ns;
    else {
      this.nowNs += ns;
      if (this.allocators.has(target)) node.allocatingNs += ns;
      else node.ownNs += ns;
    }
  }

  noteCall(target, returnAddress) {
    const frame = this.r[0], sp = this.r[SP];
    this.unwind(sp);
    const call = { target, returnAddress, sp, node: this.stack.at(-1).node, startNs: null };
    if (this.interpreter === null && this.isNewFrame(frame)) this.interpreter = target;
    if (target === this.interpreter) {
      call.node = this.childOf(call.node, this.word(frame + FRAME_FUNCTION));
      call.node.calls++;
      call.startNs = this.nowNs;
    }
    this.stack.push(call);
    this.thumb.returnAddress = returnAddress;
  }

  noteReturn() {
    this.unwind(this.r[SP]);
  }

  /** An exception leaves calls without returning from them, which the stack pointer shows. */
  innermost() {
    this.unwind(this.r[SP] - 1);
    return this.stack.at(-1);
  }

  /** Ends the calls that were made with the stack pointer at or below `sp`. */
  unwind(sp) {
    const { stack } = this;
    while (stack.at(-1).sp <= sp) {
      const { node, startNs } = stack.pop();
      if (startNs !== null) node.longestCallNs = Math.max(node.longestCallNs, this.nowNs - startNs);
    }
    this.thumb.returnAddress = stack.at(-1).returnAddress;
  }

  isCollecting() {
    return this.stack.some(({ target }) => this.collectors.has(target));
  }

  /** A routine that takes free blocks is an allocator, and one that marks blocks is a collector. */
  noteBlocks(oldByte, newByte) {
    const { node, target } = this.innermost();
    if (target === null) return; // the routine was called before the profile began
    for (let shift = 0; shift < 8; shift += 2) {
      const before = (oldByte >> shift) & 3, after = (newByte >> shift) & 3;
      if (before === after) continue;
      if (before === MARKED || after === MARKED) {
        this.collectors.add(target);
      } else if (before === FREE) {
        this.allocators.add(target);
        node.garbageBytes += BLOCK_BYTES;
      } else if (after === FREE && !this.isCollecting()) {
        node.garbageBytes -= BLOCK_BYTES; // it was given back at once, as a large frame is
      }
    }
  }

  /** Whether these are the arguments with which `mp_execute_bytecode` begins a function. */
  isNewFrame(frame) {
    const bytecode = this.word(this.word(frame + FRAME_FUNCTION) + FUNCTION_BYTECODE);
    const preludeBytes = this.word(frame + FRAME_IP) - bytecode;
    const isStackEmpty = this.word(frame + FRAME_SP) === frame + FRAME_STATE - 4;
    return this.r[1] === 0 && isStackEmpty && preludeBytes > 0 && preludeBytes < MAX_PRELUDE_BYTES;
  }

  childOf(parent, fun) {
    const bytecode = this.word(fun + FUNCTION_BYTECODE);
    if (!parent.children.has(bytecode)) parent.children.set(bytecode, new Node(this.describe(fun, bytecode)));
    return parent.children.get(bytecode);
  }

  /** The numbers of a function's name and its file's. A module that is frozen in flash has none. */
  describe(fun, bytecode) {
    const { bus } = this;
    if (!bus.isRam(bytecode)) return { bytecode };
    const context = this.word(fun + FUNCTION_CONTEXT), names = this.word(context + CONTEXT_NAMES);
    // The prelude begins with three numbers of seven bits a byte. The third is the name's index.
    let address = bytecode, index = 0;
    for (let number = 0; number < 3; number++) {
      index = 0;
      do index = (index << 7) | (bus.read8(address) & 0x7f);
      while (bus.read8(address++) & 0x80);
    }
    return { bytecode, context, name: bus.read16(names + 2 * index), file: bus.read16(names) };
  }

  /** Reads only the RAM, because a read of the flash would change its cache. */
  word(address) {
    return this.bus.isRam(address) && !(address & 3) ? this.bus.read32(address) : 0;
  }
}

module.exports = { Profiler };
