import { errorMessage } from "../../support/errors.js";
import type { Interrupts } from "./interrupts.js";
import { Irq, IrqAction, IrqData, irqSet, parse, Refusal } from "./protocol.js";

/** Carries out DEVICE_SET_IRQS. The descriptors that it keeps are removed from `descriptors`. */
export function setIrqs(interrupts: Interrupts, payload: Buffer, descriptors: number[]): void {
  const { data, action, index, start, count } = parse(irqSet, payload);
  if (!isOneOf(data, IrqData) || !isOneOf(action, IrqAction)) throw new Refusal("EINVAL", "its flags make no sense");
  if (start + count > interrupts.count(index)) throw new Refusal("EINVAL", "there is no such interrupt");
  if (action !== IrqAction.Trigger && index !== Irq.Intx) throw new Refusal("EINVAL", "only INTx can be masked");

  if (count === 0) {
    if (data === IrqData.None && action === IrqAction.Trigger) interrupts.release(index);
  } else if (data === IrqData.Eventfds) {
    // No descriptors at all takes the old ones away.
    if (descriptors.length !== 0 && descriptors.length !== count) throw new Refusal("EINVAL", "eventfds are missing");
    if (action === IrqAction.Mask) throw new Refusal("ENOTSUP", "an eventfd cannot mask");
    if (action === IrqAction.Unmask) assignUnmask(interrupts, descriptors.shift());
    else
      for (let vector = start; vector < start + count; vector++) interrupts.assign(index, vector, descriptors.shift());
  } else {
    const chosen = data === IrqData.None ? Buffer.alloc(count, 1) : payload.subarray(irqSet.size, irqSet.size + count);
    if (chosen.length < count) throw new Refusal("EINVAL", "it is cut short");
    for (const [offset, isChosen] of chosen.entries()) {
      if (isChosen && action === IrqAction.Trigger) interrupts.signal(index, start + offset);
      else if (isChosen) interrupts.maskIntx(action === IrqAction.Mask);
    }
  }
}

function isOneOf(value: number, choices: Readonly<Record<string, number>>): boolean {
  return Object.values(choices).includes(value);
}

function assignUnmask(interrupts: Interrupts, fd: number | undefined): void {
  try {
    interrupts.assignUnmask(fd);
  } catch (error) {
    throw new Refusal("EINVAL", `the descriptor cannot be watched (${errorMessage(error)})`);
  }
}
