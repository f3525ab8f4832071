import { randomBytes } from "node:crypto";
import { addon } from "../../src/addon/addon.js";
import { KiB } from "../../src/support/size.js";
import { figure, interleaved, ratio } from "./measure.js";
import { output } from "./scope.js";

function byAddon(blockSize) {
  const [key, plaintext] = [new (addon().XtsKey)(randomBytes(64)), randomBytes(128 * KiB)];
  const [ciphertext, start] = [Buffer.alloc(128 * KiB), performance.now()];
  let calls = 0;
  for (; performance.now() - start < 300; calls++) key.encrypt(ciphertext, calls, blockSize, plaintext);
  return (1000 * calls * ciphertext.length) / (performance.now() - start);
}

async function byOpenssl(blockSize) {
  const args = `speed -mr -elapsed -seconds 1 -bytes ${blockSize} -evp aes-256-xts`;
  return Number(/^\+F:.*:([\d.]+)$/m.exec(await output("openssl", args.split(" ")))[1]);
}

export const cipher = {
  name: "cipher",
  title: "The limit: AES-256-XTS on one core",
  columns: ["Block", "The addon", "`openssl speed`", "Ratio"],
  async run(report) {
    for (const blockSize of [512, 4096].filter((size) => report.wants(size))) {
      const [ours, limit] = await interleaved(3, [byAddon, byOpenssl], async (by) => ({ rate: await by(blockSize) }));
      const rates = [ours, limit].map(({ rate }) => `${figure(rate / 1e9)} GB/s`);
      report.row(blockSize, ...rates, ratio(ours.rate, limit.rate));
    }
  },
};
