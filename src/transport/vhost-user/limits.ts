import { KiB } from "../../support/size.js";

/** QEMU asks for one for each vCPU, and a ring's index has 8 bits. They share the controller's I/O queues. */
export const MAX_QUEUES = 256;
/** Virtio's own limit (1.2, 2.7), which crosvm offers. */
export const MAX_RING_SIZE = 32768;
/** Taken from one ring at a time. More would cost memory and gain no speed. */
export const MAX_HELD_REQUESTS = 1024;
/** With the header and the status, a request fills a ring of QEMU's default size. */
export const MAX_SEGMENTS = 126;
/** So a request of a driver that keeps to the limits is one command, and is carried out or refused whole. */
export const MAX_SEGMENT_SIZE = 256 * KiB;
export const MAX_DISCARD_SECTORS = 2 ** 22;
/** A migration needs two connections at once, and its source may linger through the next. */
export const MAX_FRONT_ENDS = 4;
