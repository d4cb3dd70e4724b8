"""The emulated RP2040 and RP2350 behind `bench.pico.PicoBench`.

The chips run in Node, on npm's rp2350js. The `js` folder adds what that package lacks: the flash
cache, the time that flash writes, I²C, UART and USB bytes take, and parts of the Cortex-M33.

- The flash cache has 16 KB in two ways, with lines of 8 bytes and random eviction. A miss costs 50
  cycles.
- Erasing a sector of flash takes 45 ms and writing a page 0.4 ms, with interrupts off. A power cut
  leaves either half done.
- Each byte on USB and I²C, and each bit on 1-Wire, takes its time on the wire.
- The UART runs at the baud rate in its registers. Its FIFOs hold 32 bytes, and overflow while
  interrupts are off.
- Pins have levels, pulls, interrupts and PWM duty, and one enables the RS-485 driver. All of them
  float from a reset.
- The watchdog, `machine.reset()` and a power cut each reset the chip. As on a real one,
  `machine.reset()` reads back as a watchdog reset.

The second core, PIO, DMA and the chip's own ADC are not run. The firmware uses none of them.
"""
