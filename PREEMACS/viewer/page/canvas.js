// A NiiVue canvas without its own hot keys, drops and menus.
import { Niivue } from "./niivue.js";

export async function niivueOn(canvas, options) {
  const quiet = { logLevel: "error", loadingText: "", dragAndDropEnabled: false };
  const keys = { viewModeHotKey: "", clipPlaneHotKey: "", cycleClipPlaneHotKey: "" };
  const niivue = new Niivue({ ...quiet, ...keys, ...options });
  await niivue.attachToCanvas(canvas, false);
  return niivue;
}
