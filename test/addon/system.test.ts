import { spawnSync } from "node:child_process";
import { randomBytes } from "node:crypto";
import { closeSync, fstatSync, ftruncateSync, openSync, readSync, writeSync } from "node:fs";
import { join } from "node:path";
import { describe, expect, onTestFinished, test } from "vitest";
import { addon, PollEvent, WOULD_BLOCK } from "../../src/addon/addon.js";
import { watchEvent } from "../../src/addon/event.js";
import { GiB, MiB } from "../../src/support/size.js";
import { scratchFolder } from "../support/scratch.js";
import { closedLater, socketPair } from "./descriptors.js";

const native = addon();
const newFile = () => closedLater(openSync(join(scratchFolder(), "file"), "w+"));

describe("crc32c", () => {
  test("gives the check values of RFC 3720 B.4", () => {
    expect(native.crc32c(Buffer.alloc(32))).toBe(0x8a9136aa);
    expect(native.crc32c(Buffer.alloc(32, 0xff))).toBe(0x62a8ab43);
    expect(native.crc32c(Uint8Array.from(Array(32).keys()))).toBe(0x46dd794e);
  });

  test("goes on from an earlier result, at any alignment", () => {
    const bytes = randomBytes(41);
    for (let cut = 0; cut <= bytes.length; cut++) {
      expect(native.crc32c(bytes.subarray(cut), native.crc32c(bytes.subarray(0, cut)))).toBe(native.crc32c(bytes));
    }
  });
});

describe("events", () => {
  test("an eventfd counts its signals until it is drained", () => {
    const fd = closedLater(native.createEvent());
    native.signalEvent(fd);
    native.signalEvent(fd);
    expect([native.drainEvent(fd), native.drainEvent(fd)]).toEqual([2, 0]);
  });

  test("signalling a full eventfd, or a file that cannot be written, neither blocks nor throws", () => {
    const fd = closedLater(native.createEvent());
    writeSync(fd, Buffer.from("feffffffffffffff", "hex"));
    native.signalEvent(fd);
    native.signalEvent(closedLater(openSync(import.meta.filename, "r")));
    expect(native.drainEvent(fd)).toBe(2 ** 64);
  });

  test("a watched descriptor whose other end has gone is left alone", async () => {
    const [ours, theirs] = socketPair();
    let calls = 0;
    onTestFinished(watchEvent(ours, () => calls++));
    native.signalEvent(theirs);
    await expect.poll(() => calls).toBe(1);
    closeSync(theirs);
    await expect.poll(() => native.drainEvent(ours)).toBe(-1);
    expect(calls).toBe(1);
  });

  test("a descriptor that cannot be watched is refused and closed", () => {
    const fd = openSync(import.meta.filename, "r");
    expect(() => watchEvent(fd, () => {})).toThrow("EPERM");
    expect(() => fstatSync(fd)).toThrow("EBADF");
  });

  test("a watcher may close itself in its callback", async () => {
    const fd = closedLater(native.createEvent());
    const seen = [];
    const watcher = new native.Watcher(fd, (events) => {
      seen.push(events);
      watcher.close();
    });
    watcher.watch(PollEvent.Readable);
    native.signalEvent(fd);
    await expect.poll(() => seen).toEqual([PollEvent.Readable]);
    expect(() => watcher.watch(0)).toThrow("closed");
  });
});

describe("mappings", () => {
  const mapped = (fd, offset, length, writable = true) => {
    const mapping = new native.Mapping(fd, offset, length, writable);
    onTestFinished(() => mapping.unmap());
    return mapping;
  };

  test("share a file's bytes from any offset, beyond 4 GiB too", () => {
    const fd = closedLater(native.createMemoryFile(6 * GiB));
    Buffer.from(mapped(fd, 24, 5 * GiB).window(4 * GiB, 5)).write("hello");
    const found = Buffer.alloc(5);
    readSync(fd, found, 0, 5, 4 * GiB + 24);
    expect(found.toString()).toBe("hello");
  });

  test("keep writes from a file that is not to be written", () => {
    const fd = closedLater(native.createMemoryFile(4096));
    new Uint8Array(mapped(fd, 0, 4096, false).window(0, 4096)).fill(1);
    expect(new Uint8Array(mapped(fd, 0, 4096).window(0, 1))[0]).toBe(0);
  });

  test("refuse what lies outside the file or the mapping", () => {
    const fd = closedLater(native.createMemoryFile(8192));
    expect(() => mapped(fd, 4096, 4097)).toThrow("passes the end");
    expect(() => mapped(fd, 0, 0)).toThrow("empty");
    expect(() => mapped(fd, 0, 4096).window(1, 4096)).toThrow(RangeError);
  });

  test("leave empty views behind when they are unmapped", () => {
    const mapping = mapped(closedLater(native.createMemoryFile(4096)), 0, 4096);
    const view = new Uint8Array(mapping.window(0, 4096));
    mapping.unmap();
    expect(view.length).toBe(0);
    expect(() => mapping.window(0, 1)).toThrow("gone");
  });

  test("turn into zeros when the file shrinks, under JavaScript and under the cipher", () => {
    const fd = closedLater(native.createMemoryFile(MiB));
    const [one, other] = [0, 1].map(() => new Uint8Array(mapped(fd, 0, MiB).window(0, MiB)).fill(7));
    ftruncateSync(fd, 4096);
    expect([one[MiB - 1], one[0]]).toEqual([0, 0]);
    new native.XtsKey(randomBytes(64)).decrypt(randomBytes(MiB), 0, 512, other);
    expect(other.subarray(-16).some((byte) => byte !== 0)).toBe(true);
  });
});

describe("sockets", () => {
  test("pass descriptors with their bytes, and never wait", () => {
    const [ours, theirs] = socketPair().map(closedLater);
    const [buffer, passed, event] = [Buffer.alloc(8), [], closedLater(native.createEvent())];
    expect(native.receive(theirs, buffer, 0, passed)).toBe(WOULD_BLOCK);
    expect(native.send(ours, Buffer.from("abc"), Array(253).fill(event))).toBe(3);
    expect(native.receive(theirs, buffer, 5, passed)).toBe(3);
    expect(buffer.toString("latin1", 5)).toBe("abc");
    for (const fd of passed) native.signalEvent(closedLater(fd));
    expect(native.drainEvent(event)).toBe(253);
    expect(native.send(ours, Buffer.alloc(32 * MiB), [])).toBeLessThan(32 * MiB);
    expect(native.send(ours, buffer, [])).toBe(WOULD_BLOCK);
  });

  test("refuse too many descriptors, a full buffer, and paths that do not fit", () => {
    expect(() => native.send(0, Buffer.alloc(1), Array(254).fill(0))).toThrow("too many");
    expect(() => native.receive(0, Buffer.alloc(4), 4, [])).toThrow("no room");
    expect(() => native.listen(join(scratchFolder(), "s".repeat(108)))).toThrow("ENAMETOOLONG");
    expect(() => native.listen("\0abstract")).toThrow("EINVAL");
  });
});

describe("files", () => {
  test("read as zeros past their end, on this thread and off it", async () => {
    const fd = newFile();
    native.writeAt(fd, Buffer.from("abc"), 1, false);
    const [now, later] = [Buffer.alloc(6, 1), Buffer.alloc(6, 1)];
    expect(native.readAt(fd, now, 0, false)).toBe(true);
    await native.readLater(fd, later, 0);
    expect([now, later].map(String)).toEqual(["\0abc\0\0", "\0abc\0\0"]);
  });

  test("take many writes in order, and report each failure apart", async () => {
    const [fd, found] = [newFile(), Buffer.alloc(3)];
    const buffers = ["aaa", "b"].map((text) => Buffer.from(text));
    expect([...(await native.writeMany(fd, buffers, [0, 1]))]).toEqual([undefined, undefined]);
    await native.syncData(fd);
    native.readAt(fd, found, 0, false);
    expect(String(found)).toBe("aba");
    const errors = await native.writeMany(closedLater(openSync("/dev/full", "w")), [Buffer.alloc(0), found], [0, 0]);
    expect([...errors].map((error) => error?.code)).toEqual([undefined, "ENOSPC"]);
  });

  test("show where their data is, once holes are punched", async () => {
    const fd = closedLater(native.createMemoryFile(0));
    native.writeAt(fd, Buffer.alloc(6 * MiB, 1), 0, false);
    await native.punchHole(fd, 2 * MiB, 2 * MiB);
    expect([0, 2 * MiB, 6 * MiB].map((position) => native.nextData(fd, position))).toEqual([
      { start: 0, end: 2 * MiB },
      { start: 4 * MiB, end: 6 * MiB },
      undefined,
    ]);
    expect(native.storageOf(fd)).toBe("memory");
  });

  test("are locked by one descriptor at a time", () => {
    const path = join(scratchFolder(), "lock");
    const [first, second] = [openSync(path, "w"), closedLater(openSync(path, "w"))];
    expect([native.tryLock(first), native.tryLock(second)]).toEqual([true, false]);
    closeSync(first);
    expect(native.tryLock(second)).toBe(true);
  });

  test("fail with the system's code", async () => {
    const folder = closedLater(openSync(scratchFolder(), "r"));
    expect(() => native.readAt(folder, Buffer.alloc(1), 0, false)).toThrow("EISDIR");
    await expect(native.readLater(folder, Buffer.alloc(1), 0)).rejects.toMatchObject({ code: "EISDIR", errno: -21 });
  });

  test("finish a thousand jobs at once, and keep the process alive for them and no longer", () => {
    const script = `const native = require(process.argv[1]), fd = native.createMemoryFile(0);
      Promise.all(Array.from({ length: 1000 }, () => native.syncData(fd))).then((all) => console.log(all.length));`;
    const built = process.env.OPALDRIVE_ADDON ?? join(import.meta.dirname, "../../build/Release/opaldrive.node");
    const { status, stdout } = spawnSync(process.execPath, ["-e", script, built], { encoding: "utf8" });
    expect({ status, stdout }).toEqual({ status: 0, stdout: "1000\n" });
  });
});

describe("ioctl", () => {
  const FIONREAD = 0x541b;

  test("lets the kernel change the argument, after the data's address is put into it", async () => {
    const [ours, theirs] = socketPair().map(closedLater);
    native.send(ours, Buffer.alloc(5), []);
    const argument = Buffer.alloc(16);
    expect(await native.ioctl(theirs, FIONREAD, argument, Buffer.alloc(1), 8)).toBe(0);
    expect(argument.readUInt32LE()).toBe(5);
    expect(argument.readBigUInt64LE(8)).not.toBe(0n);
  });

  test("refuses an argument too small for the request or the pointer, and passes failures on", async () => {
    const [fd, none] = [newFile(), Buffer.alloc(0)];
    expect(() => native.ioctl(fd, 0xc0484e41, Buffer.alloc(71), none, 24)).toThrow("smaller");
    expect(() => native.ioctl(fd, FIONREAD, Buffer.alloc(8), none, 1)).toThrow("no room");
    await expect(native.ioctl(fd, 0x4e40)).rejects.toMatchObject({ code: "ENOTTY" });
  });
});
