// Both hemispheres in 3-D, with a colour at each vertex and a spot at the chosen one.
import { niivueOn } from "./canvas.js";

const RENDER = 4, SPOT = [255, 0, 255, 255], SPOT_MM = 0.9, CLICK_PIXELS = 4;
const point = (points, vertex) => Array.from(points.subarray(3 * vertex, 3 * vertex + 3));
const distance = (points, vertex, [x, y, z]) => Math.hypot(points[3 * vertex] - x, points[3 * vertex + 1] - y, points[3 * vertex + 2] - z);
const degrees = (radians) => (180 * radians) / Math.PI;

export class Surface {
  #meshes = {};
  #colours = {};
  #spot = {};

  // `onPick` hears the side and the vertex of each click that is no drag.
  static async in(element, onPick) {
    const canvas = element.firstElementChild, surface = new Surface();
    surface.niivue = await niivueOn(canvas, { sliceType: RENDER, isDepthPickMesh: true, isOrientationTextVisible: false });
    surface.niivue.scene.volScaleMultiplier = 1.25;
    let pressed;
    canvas.addEventListener("pointerdown", (event) => (pressed = event));
    canvas.addEventListener("click", (event) => {
      const picked = Math.hypot(event.x - pressed.x, event.y - pressed.y) < CLICK_PIXELS && surface.#picked();
      if (picked) onPick(...picked);
    });
    return surface;
  }

  // Meshes are first drawn with the spot that `mark` puts on them.
  async show(meshes, colours, sides) {
    const { niivue } = this;
    await this.#undrawn(async () => {
      for (const mesh of [...niivue.meshes]) niivue.removeMesh(mesh);
      this.#meshes = {};
      for (const [side, { buffer }] of Object.entries(meshes)) {
        await niivue.loadFromArrayBuffer(buffer, `${side}.mz3`);
        this.#meshes[side] = niivue.meshes.at(-1);
      }
      this.#spot = {};
      this.paint(colours, sides);
    });
    if (!niivue.meshes.length) niivue.drawScene();
  }

  paint(colours, sides) {
    this.#colours = colours;
    for (const [side, mesh] of Object.entries(this.#meshes)) mesh.visible = sides.includes(side);
    this.#update(Object.keys(this.#meshes));
  }

  mark(side, vertex, turns) {
    const changed = new Set([this.#spot.side, side].filter((one) => one in this.#meshes));
    this.#spot = { side, vertex };
    if (turns && side in this.#meshes) this.#face(point(this.#meshes[side].pts, vertex), this.#meshes[side]);
    this.#update(changed);
  }

  #update(sides) {
    for (const side of sides) {
      const mesh = this.#meshes[side], count = mesh.pts.length / 3;
      mesh.rgba255 = this.#colours[side]?.slice() ?? new Uint8Array(4 * count).fill(200);
      const centre = side === this.#spot.side && point(mesh.pts, this.#spot.vertex);
      for (let vertex = 0; centre && vertex < count; vertex++) {
        if (distance(mesh.pts, vertex, centre) < SPOT_MM) mesh.rgba255.set(SPOT, 4 * vertex);
      }
      mesh.updateMesh(this.niivue.gl);
    }
    this.niivue.drawScene();
  }

  #face(place, mesh) {
    const [x, y, z] = place.map((own, axis) => own - (mesh.extentsMin[axis] + mesh.extentsMax[axis]) / 2);
    Object.assign(this.niivue.scene, { renderAzimuth: degrees(Math.atan2(-x, -y)), renderElevation: degrees(Math.atan2(z, Math.hypot(x, y))) });
  }

  // NiiVue moves its crosshair to the depth under the pointer, and leaves it where there is no surface.
  #picked() {
    const { niivue } = this, before = niivue.scene.crosshairPos;
    niivue.uiData.mouseDepthPicker = true;
    niivue.drawScene();
    if (niivue.scene.crosshairPos === before) return null;
    const place = niivue.frac2mm(niivue.scene.crosshairPos, 0, true);
    let best = null, least = Infinity;
    for (const [side, mesh] of Object.entries(this.#meshes).filter(([, mesh]) => mesh.visible)) {
      for (let vertex = 0; vertex < mesh.pts.length / 3; vertex++) {
        const own = distance(mesh.pts, vertex, place);
        if (own < least) [best, least] = [[side, vertex], own];
      }
    }
    return best;
  }

  // Each of NiiVue's steps would draw the scene, which is slow without a graphics card.
  async #undrawn(work) {
    this.niivue.drawScene = () => {};
    await work().finally(() => delete this.niivue.drawScene);
  }
}
