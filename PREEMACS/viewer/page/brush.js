// Painting one of an animal's masks with NiiVue's pen, stroke by stroke.
import { ask, askJson } from "./requests.js";

export class Brush {
  #strokes = []; // each lists the voxels that it changed, with their values before
  #savedStroke;
  #settled; // the voxels as the last stroke left them
  #path;
  #version;

  constructor(slices, onChange) {
    Object.assign(this, { slices, onChange });
    slices.niivue.drawOpacity = 0.3;
    for (const kind of ["mouseup", "touchend"]) addEventListener(kind, () => this.#settle());
  }

  get canUndo() {
    return this.#strokes.length > 0;
  }

  get isUnsaved() {
    return this.#strokes.at(-1) !== this.#savedStroke;
  }

  async open(path) {
    const response = path && (await ask(path)), voxels = response && new Uint8Array(await response.arrayBuffer());
    [this.#path, this.#version, this.#settled] = [path, response?.headers.get("X-Version"), voxels?.slice()];
    [this.#strokes, this.#savedStroke] = [[], undefined];
    this.slices.showDrawing(voxels);
    this.onChange();
  }

  // With no `value`, a click moves the crosshair again.
  use(value, size) {
    const drawingEnabled = Boolean(this.#path) && value !== "";
    Object.assign(this.slices.niivue.opts, { drawingEnabled, penValue: Number(value), penSize: Number(size) });
  }

  undo() {
    const { niivue } = this.slices;
    for (const [voxel, value] of this.#strokes.pop() ?? []) niivue.drawBitmap[voxel] = this.#settled[voxel] = value;
    if (this.#path) niivue.refreshDrawing(true);
    this.onChange();
  }

  async save() {
    const last = this.#strokes.at(-1);
    this.#version = await askJson([...this.#path, this.#version], this.#settled);
    this.#savedStroke = last;
    this.onChange();
  }

  #settle() {
    const voxels = this.slices.niivue.drawBitmap, settled = this.#settled, stroke = [];
    for (let voxel = 0; settled && voxels && voxel < voxels.length; voxel++) {
      if (voxels[voxel] === settled[voxel]) continue;
      stroke.push([voxel, settled[voxel]]);
      settled[voxel] = voxels[voxel];
    }
    if (stroke.length) this.#strokes.push(stroke), this.onChange();
  }
}
