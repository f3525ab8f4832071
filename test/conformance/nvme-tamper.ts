// Ways to make a sound PCIe drive depart from NVMe for the length of one case. A departure is an object of hooks.
import { Status } from "../../src/nvme/spec/status.js";

const DONE = { status: 0, result: 0, data: Buffer.alloc(0) };
/** For a departure that shows as silence. */
const IMPATIENT_MS = 200;

/** Matches commands by set and opcode, and by the low byte of CDW10 if given. */
export const admin = (opcode, low) => (set, command) =>
  set === "admin" && command.opcode === opcode && (low === undefined || (command.cdw10 & 0xff) === low);
export const io = (opcode) => (set, command) => set === "io" && command.opcode === opcode;

/** `queued` sees every command with its data pointer, and `command` those of the initiator with their data. */
const hook = (level, matches, act) => ({
  [level]: (set, command, pass, drive) => (matches(set, command) ? act(command, pass, drive) : pass(command)),
});

export const completes = (matches, change) =>
  hook("queued", matches, async (command, pass) => {
    const completion = await pass(command);
    return { ...completion, ...change(completion) };
  });
export const accepts = (name) =>
  completes(
    () => true,
    ({ status }) => status === Status[name] && { status: 0 },
  );
export const refuses = (matches) => hook("queued", matches, () => ({ ...DONE, status: Status.InvalidField }));
export const ignores = (matches) => hook("queued", matches, () => DONE);
export const misreads = (matches, change) =>
  hook("queued", matches, (command, pass) => pass({ ...command, ...change(command) }));
export const misreadsData = (matches, change) =>
  hook("command", matches, (command, pass) => pass({ ...command, data: change(Buffer.from(command.data)) }));

export const reports = (matches, edit) =>
  hook("command", matches, async (command, pass) => {
    const completion = await pass(command);
    if (completion.status === 0) edit(completion.data);
    return completion;
  });

/** `work(initiator)` follows each such command. */
export const after = (matches, work) =>
  hook("command", matches, async (command, pass, initiator) => {
    const completion = await pass(command);
    await work(initiator);
    return completion;
  });

export const afterReset = (work) => ({ reset: (pass, initiator) => pass().then(() => work(initiator)) });
export const IGNORES_RESET = { reset: async () => {} };
/** Fields of Identify Controller, as the suite read them at its start. */
export const claims = (fields) => ({ fields });
export const reads = (register, change) => ({ read: (at, value) => (at === register ? change(value) >>> 0 : value) });
export const writes = (register, change) => ({ write: (at, value) => (at === register ? change(value) : value) });
export const silently = (departure) => ({ ...departure, timeoutMs: IMPATIENT_MS });

/** Gives the subject, and a function that makes a case meet a departure. */
export function tamperable(subject) {
  const { initiator } = subject;
  const host = subject.pcie();
  const { device, timeoutMs } = host;
  let active = {};
  const wrap = (object, method, wrapper) => {
    const original = object[method].bind(object);
    object[method] = (...args) => wrapper(original, ...args);
  };
  wrap(host, "run", (run, queue, command, ...rest) => {
    const pass = (passed) => run(queue, passed, ...rest);
    return active.queued ? active.queued(queue.id === 0 ? "admin" : "io", command, pass) : pass(command);
  });
  wrap(host, "createQueues", async (create, ...args) => {
    const queue = await create(...args);
    active.created?.(queue, host);
    return queue;
  });
  wrap(device, "read", async (read, at) => (active.read ?? ((_, value) => value))(at, await read(at)));
  wrap(device, "write", (write, at, value) => write(at, active.write?.(at, value) ?? value));
  const through = (set) => (command) => {
    const pass = (passed) => initiator[set](passed);
    return active.command ? active.command(set, command, pass, initiator) : pass(command);
  };
  const reset = () => initiator.resetController();
  const resetController = () => (active.reset ? active.reset(reset, initiator) : reset());

  const meeting = (one, departure) => ({
    ...one,
    async run(t) {
      const fields = { ...t.can.controller };
      active = departure;
      Object.assign(t.can.controller, departure.fields);
      host.timeoutMs = departure.timeoutMs ?? timeoutMs;
      await one.run(t).finally(() => {
        active = {};
        Object.assign(t.can.controller, fields);
        host.timeoutMs = timeoutMs;
      });
    },
  });
  return {
    meeting,
    subject: { ...subject, initiator: { admin: through("admin"), io: through("io"), resetController } },
  };
}
