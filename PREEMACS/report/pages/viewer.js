// Draws with its own depth buffer, since WebGL is often missing on remote desktops.
(() => {
  const scene = JSON.parse(document.getElementById("scene").textContent);
  const canvas = document.getElementById("viewer"), controls = document.getElementById("controls");
  const context = canvas.getContext("2d"), { width, height } = canvas;
  const unpacked = (text, Type) => new Type(Uint8Array.from(atob(text), (c) => c.charCodeAt(0)).buffer);
  const colours = unpacked(scene.colours, Uint8Array), [thinnest, thickest] = scene.range;
  const halves = Object.entries(scene.halves).map(([side, half]) => ({
    side,
    faces: unpacked(half.faces, Uint16Array),
    microns: unpacked(half.thickness, Uint16Array),
    ...Object.fromEntries(["pial", "white", "inflated"].map((name) => [name, unpacked(half[name], Int16Array)])),
  }));
  const image = context.createImageData(width, height), pixels = new Uint32Array(image.data.buffer);
  const depths = new Float32Array(width * height), shown = new Uint16Array(width * height);
  let turn = -105, tilt = 20, isWaiting = false;

  // To pixels across, pixels down, and nearness. Unturned, the brain is seen from behind.
  function projected(points) {
    const [a, b] = [turn, tilt].map((degrees) => (degrees * Math.PI) / 180);
    const [cosA, sinA, cosB, sinB] = [Math.cos(a), Math.sin(a), Math.cos(b), Math.sin(b)];
    const scale = (0.49 * height) / scene.radius, seen = new Float32Array(points.length);
    for (let n = 0; n < points.length; n += 3) {
      const x = points[n] * scale, y = points[n + 1] * scale, z = points[n + 2] * scale;
      const away = y * cosA - x * sinA;
      seen[n] = width / 2 + x * cosA + y * sinA;
      seen[n + 1] = height / 2 - (z * cosB + away * sinB);
      seen[n + 2] = z * sinB - away * cosB;
    }
    return seen;
  }

  function colourOf(microns, light) {
    if (!microns) return 0xff000000 | (0x010101 * Math.round(140 * light));
    const share = Math.min(Math.max((microns / 1000 - thinnest) / (thickest - thinnest), 0), 1);
    const n = 3 * Math.round(255 * share);
    return 0xff000000 | (colours[n] * light) | ((colours[n + 1] * light) << 8) | ((colours[n + 2] * light) << 16);
  }

  function drawFace(seen, a, b, c, microns) {
    const x = seen[a], y = seen[a + 1], z = seen[a + 2];
    const ux = seen[b] - x, uy = seen[b + 1] - y, uz = seen[b + 2] - z;
    const vx = seen[c] - x, vy = seen[c + 1] - y, vz = seen[c + 2] - z;
    const area = ux * vy - uy * vx;
    if (area >= 0) return; // it faces away
    const across = uy * vz - uz * vy, down = uz * vx - ux * vz;
    const colour = colourOf(microns, 0.35 - (0.65 * area) / Math.sqrt(across * across + down * down + area * area));
    for (let row = Math.ceil(y + Math.min(0, uy, vy)); row <= y + Math.max(0, uy, vy); row++) {
      for (let column = Math.ceil(x + Math.min(0, ux, vx)); column <= x + Math.max(0, ux, vx); column++) {
        const u = ((column - x) * vy - (row - y) * vx) / area, v = ((row - y) * ux - (column - x) * uy) / area;
        const pixel = row * width + column, depth = z + u * uz + v * vz;
        if (u < 0 || v < 0 || u + v > 1 || depth <= depths[pixel]) continue;
        depths[pixel] = depth;
        pixels[pixel] = colour;
        shown[pixel] = microns;
      }
    }
  }

  function draw() {
    isWaiting = false;
    pixels.fill(0xff000000);
    depths.fill(-Infinity);
    shown.fill(0);
    for (const half of halves.filter(({ side }) => controls.sides.value.includes(side))) {
      const seen = projected(half[controls.surface.value]), { faces, microns } = half;
      for (let n = 0; n < faces.length; n += 3) {
        const a = faces[n], b = faces[n + 1], c = faces[n + 2];
        const isCortex = microns[a] && microns[b] && microns[c];
        drawFace(seen, 3 * a, 3 * b, 3 * c, isCortex && (microns[a] + microns[b] + microns[c]) / 3);
      }
    }
    context.putImageData(image, 0, 0);
  }

  function turnBy(across, down) {
    turn -= across;
    tilt = Math.min(Math.max(tilt + down, -90), 90);
    if (!isWaiting) requestAnimationFrame(draw);
    isWaiting = true;
  }

  canvas.onpointerdown = (event) => canvas.setPointerCapture(event.pointerId);
  canvas.onpointermove = (event) => {
    if (event.buttons) turnBy(event.movementX / 2, event.movementY / 2);
    const scale = width / canvas.clientWidth;
    const microns = shown[Math.floor(event.offsetY * scale) * width + Math.floor(event.offsetX * scale)];
    controls.reading.value = microns && !event.buttons ? `${(microns / 1000).toFixed(2)} mm` : "";
  };
  canvas.onkeydown = (event) => {
    const step = { ArrowLeft: [-15, 0], ArrowRight: [15, 0], ArrowUp: [0, -15], ArrowDown: [0, 15] }[event.key];
    if (!step) return;
    event.preventDefault();
    turnBy(...step);
  };
  for (const button of controls.querySelectorAll("button")) {
    button.onclick = () => {
      [turn, tilt] = button.value.split(" ").map(Number);
      draw();
    };
  }
  controls.onchange = draw;
  draw();
})();
