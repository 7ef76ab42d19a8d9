// Three linked planes through a scan, with the surfaces' outlines on a second canvas over NiiVue's.
import { niivueOn } from "./canvas.js";

const AXES = [2, 1, 0]; // across NiiVue's axial, coronal and sagittal planes
const GRID = 2, NEVER = 0, CROSSHAIR = "#4f49", GAP_PIXELS = 10;

// NiiVue's own is sized in voxels, so it vanishes or hides the outlines as the zoom changes.
function strokeCrosshair(context, x, y) {
  const gap = GAP_PIXELS * devicePixelRatio, { width, height } = context.canvas;
  Object.assign(context, { strokeStyle: CROSSHAIR, lineWidth: devicePixelRatio });
  context.stroke(new Path2D(`M0 ${y}H${x - gap}M${x + gap} ${y}H${width}M${x} 0V${y - gap}M${x} ${y + gap}V${height}`));
}

export class Slices {
  outlines = []; // each has a mesh and a colour
  #sections = new WeakMap();

  static async in(element, onMove) {
    const [canvas, overlay] = element.children, slices = new Slices();
    const niivue = await niivueOn(canvas, {
      multiplanarLayout: GRID, multiplanarShowRender: NEVER, multiplanarPadPixels: 4, isSliceMM: true,
      crosshairWidth: 0, fontColor: [1, 1, 0.6, 1], isForceMouseClickToVoxelCenters: true, maxDrawUndoBitmaps: 1,
    });
    Object.assign(slices, { niivue, overlay });
    const draw = niivue.drawScene.bind(niivue);
    niivue.drawScene = () => (draw(), slices.drawOutlines());
    niivue.onLocationChange = () => niivue.volumes.length && onMove(slices.place);
    return slices;
  }

  get place() {
    return Array.from(this.niivue.frac2mm(this.niivue.scene.crosshairPos)).slice(0, 3);
  }

  // NiiVue forgets the drawing with the scan under it, so that is put back.
  async showScan(buffer) {
    const { niivue } = this, drawing = niivue.drawBitmap, earlier = [...niivue.volumes];
    niivue.drawBitmap = null;
    if (buffer) await niivue.loadFromArrayBuffer(buffer, "scan.nii");
    for (const volume of earlier) niivue.removeVolume(volume);
    if (drawing && buffer) this.showDrawing(drawing);
  }

  showDrawing(voxels) {
    if (!voxels) return this.niivue.drawBitmap && this.niivue.closeDrawing();
    this.niivue.createEmptyDrawing();
    this.niivue.drawBitmap = voxels;
    this.niivue.refreshDrawing(true);
  }

  // Moves the crosshair to the nearest voxel, which a zoomed view then has at its centre.
  moveTo(mm, zoom = this.niivue.scene.pan2Dxyzmm[3]) {
    const { niivue } = this, middle = niivue.frac2mm([0.5, 0.5, 0.5]);
    niivue.scene.crosshairPos = niivue.vox2frac(niivue.volumes[0].mm2vox(mm));
    niivue.scene.pan2Dxyzmm = [...mm.map((own, axis) => (zoom > 1 ? middle[axis] - zoom * own : 0)), zoom];
    niivue.drawScene();
  }

  drawOutlines() {
    const { niivue, overlay } = this, context = overlay.getContext("2d");
    [overlay.width, overlay.height] = [niivue.canvas.width, niivue.canvas.height];
    for (const tile of niivue.volumes.length ? niivue.screenSlices : []) {
      const [left, top, width, height] = tile.leftTopWidthHeight, axis = AXES[tile.axCorSag];
      const toPixels = (x, y) => [
        left + (width * (x - tile.leftTopMM[0])) / tile.fovMM[0],
        top + height - (height * (y - tile.leftTopMM[1])) / tile.fovMM[1],
      ];
      context.save();
      context.beginPath();
      context.rect(left, top, width, height);
      context.clip();
      context.lineWidth = 1.2 * devicePixelRatio;
      for (const { mesh, colour } of this.outlines) {
        context.strokeStyle = colour;
        strokeSection(context, this.#section(mesh, axis, this.place[axis]), toPixels);
      }
      strokeCrosshair(context, ...toPixels(...this.place.filter((_, own) => own !== axis)));
      context.restore();
    }
  }

  #section(mesh, axis, position) {
    const known = this.#sections.get(mesh) ?? this.#sections.set(mesh, []).get(mesh);
    if (known[axis]?.position !== position) known[axis] = { position, ends: section(mesh.points, mesh.faces, axis, position) };
    return known[axis].ends;
  }
}
