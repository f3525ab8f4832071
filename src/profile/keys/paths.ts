// Several controllers, and what hosts do among them.
import { z } from "zod";
import { toggle } from "./values.js";

export const pathKeys = {
  multipleControllers: toggle(false, "Whether each door's controller is a path of its own to shared namespaces"),
  ana: toggle(false, "Asymmetric Namespace Access"),
  reservations: toggle(false, "Reservations"),
};

export const namespacePathKeys = {
  shared: z
    .boolean()
    .optional()
    .describe("Whether several controllers may have it; as nvme.multipleControllers if left out"),
  uuid: z.uuid().nullable().default(null).describe("Its UUID, and its NGUID; null to draw one"),
};
