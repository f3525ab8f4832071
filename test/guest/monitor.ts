// QEMU's machine protocol (QMP), as far as hot-plug needs it.
import { once } from "node:events";
import { connect } from "node:net";
import { createInterface } from "node:readline";

export class Monitor {
  #socket;
  #messages;

  static async connect(path) {
    const monitor = new Monitor();
    monitor.#socket = connect(path).on("error", () => {});
    await once(monitor.#socket, "connect");
    monitor.#messages = createInterface({ input: monitor.#socket })[Symbol.asyncIterator]();
    await monitor.execute("qmp_capabilities");
    return monitor;
  }

  async execute(command, args = {}) {
    this.#socket.write(JSON.stringify({ execute: command, arguments: args }));
    const reply = await this.#next((message) => "return" in message || "error" in message);
    if (reply.error) throw new Error(`QEMU refused ${command}: ${reply.error.desc}`);
    return reply.return;
  }

  /** Asks the guest to let a device go, and waits until it has. */
  async removeDevice(id) {
    await this.execute("device_del", { id });
    await this.#next(({ event, data }) => event === "DEVICE_DELETED" && data.device === id);
  }

  async #next(isWanted) {
    for (;;) {
      const { value, done } = await this.#messages.next();
      if (done) throw new Error("QEMU is gone");
      const message = JSON.parse(value);
      if (isWanted(message)) return message;
    }
  }
}
