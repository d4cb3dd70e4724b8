// The parts of npm's rp2350js that the emulator builds on.
'use strict';
const path = require('node:path');

// The package exports only a few of its modules, so the others are loaded by their paths.
const folder = path.dirname(require.resolve('rp2350js'));
const load = (name) => require(path.join(folder, name));

module.exports = {
  ...require('rp2350js'),
  thumb32: load('cortex-m33/execute-thumb32.js'),
  fpu: load('cortex-m33/execute-fpu.js'),
  coprocessors: load('cortex-m33/coprocessor.js'),
};
