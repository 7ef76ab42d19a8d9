// Three planes that scroll through the brain, with the outlines of the scene's surfaces.
(async () => {
  const { halves, scan } = JSON.parse(document.getElementById("scene").textContent), [width, depth, height] = scan.shape;
  const unpacked = (text, Type) => new Type(Uint8Array.from(atob(text), (c) => c.charCodeAt(0)).buffer);
  const outlines = Object.values(halves).flatMap((half) => Object.entries({ white: "#4dd2ff", pial: "#ff5533" }).map(([name, colour]) => {
    const stored = unpacked(half[name], Int16Array);
    const points = Float32Array.from(stored, (_, n) => {
      const [x, y, z, shift] = scan.toVoxels[name][n % 3], first = n - (n % 3);
      return x * stored[first] + y * stored[first + 1] + z * stored[first + 2] + shift;
    });
    return { points, faces: unpacked(half.faces, Uint16Array), colour };
  }));
  const picture = Object.assign(new Image(), { src: scan.picture }), SCALE = 5;
  await picture.decode();
  const voxels = new Uint8Array(width * depth * height), plane = new OffscreenCanvas(width, height).getContext("2d", { willReadFrequently: true });
  for (let y = 0; y < depth; y++) {
    plane.drawImage(picture, 0, -y * height);
    const pixels = plane.getImageData(0, 0, width, height).data;
    for (let n = 0; n < width * height; n++) voxels[y * width * height + n] = pixels[4 * n];
  }

  document.querySelectorAll("#scrolling figure").forEach((figure, axis) => {
    const [canvas, slider] = figure.children, context = canvas.getContext("2d"), strides = [1, width * height, width];
    const [across, up] = [0, 1, 2].filter((other) => other !== axis), [columns, rows] = [scan.shape[across], scan.shape[up]];
    const small = new OffscreenCanvas(columns, rows), image = new ImageData(columns, rows);
    function draw() {
      for (let n = 0; n < columns * rows; n++) {
        const level = voxels[slider.value * strides[axis] + (n % columns) * strides[across] + (rows - 1 - Math.floor(n / columns)) * strides[up]];
        image.data.set([level, level, level, 255], 4 * n);
      }
      small.getContext("2d").putImageData(image, 0, 0);
      context.drawImage(small, 0, 0, canvas.width, canvas.height);
      for (const { points, faces, colour } of outlines) {
        Object.assign(context, { strokeStyle: colour, lineWidth: 1.5 });
        strokeSection(context, section(points, faces, axis, Number(slider.value)), (x, y) => [SCALE * (x + 0.5), SCALE * (rows - 0.5 - y)]);
      }
    }
    Object.assign(canvas, { width: SCALE * columns, height: SCALE * rows });
    Object.assign(slider, { max: scan.shape[axis] - 1, value: Math.round([0.3, 0.5, 0.55][axis] * scan.shape[axis]), oninput: draw });
    canvas.onwheel = (event) => {
      event.preventDefault();
      slider.value = Number(slider.value) + Math.sign(event.deltaY);
      draw();
    };
    figure.style.flex = columns / rows;
    draw();
    figure.ariaBusy = "false";
  });
})();
