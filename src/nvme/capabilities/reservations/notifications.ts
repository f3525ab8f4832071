// The Reservation Notification log and its mask. Both are each controller's own, and a reset clears them.
import type { Feature, LogPage } from "../../command-row.js";
import type { ControllerState, Settings } from "../../controller/controller-state.js";
import type { Namespace } from "../../namespace.js";
import { AsyncEvent } from "../../spec/completion.js";
import { reservationNotificationLog } from "../../spec/reservations.js";

/** One to show, and as many behind it as the log can count. */
const MOST_WAITING = 256;
const ALL_TYPES = 0xe;

class Notifications {
  readonly masks = new WeakMap<Namespace, number>();
  readonly waiting: { readonly count: number; readonly type: number; readonly nsid: number }[] = [];
  count = 0;
}

const bySettings = new WeakMap<Settings, Notifications>();

function notificationsIn(settings: Settings): Notifications {
  const notifications = bySettings.get(settings) ?? new Notifications();
  bySettings.set(settings, notifications);
  return notifications;
}

/** When too many wait, the newest takes the place of the one before it, and the host sees the count jump. */
export function notify(controller: ControllerState, namespace: Namespace, type: number): void {
  const own = notificationsIn(controller.settings);
  if ((own.masks.get(namespace) ?? 0) & (1 << type)) return;
  own.waiting.splice(MOST_WAITING - 1, 1, { count: ++own.count, type, nsid: namespace.nsid });
  controller.events.raise(AsyncEvent.ReservationLogAvailable);
}

export const notificationLog: LogPage = {
  build({ controller }) {
    const { waiting } = notificationsIn(controller.settings);
    return reservationNotificationLog.encode({ ...waiting[0], more: Math.max(0, waiting.length - 1) });
  },
  sent: ({ controller }) => void notificationsIn(controller.settings).waiting.shift(),
  acknowledge({ controller }) {
    if (notificationsIn(controller.settings).waiting.length === 0) return;
    controller.events.raise(AsyncEvent.ReservationLogAvailable);
  },
};

export const notificationMask: Feature = {
  perNamespace: true,
  get: ({ device, controller, command }, settings) =>
    notificationsIn(settings).masks.get(device.inventory.active(command.nsid, controller)),
  set({ device, controller, command }): void {
    for (const namespace of device.inventory.activeOrAll(command.nsid, controller)) {
      notificationsIn(controller.settings).masks.set(namespace, command.cdw11 & ALL_TYPES);
    }
  },
};
