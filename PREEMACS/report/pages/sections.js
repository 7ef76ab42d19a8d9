// The ends of the lines in which a plane cuts a mesh, as x, y, x, y... along the other two axes.
function section(points, faces, axis, position) {
  const [across, up] = [0, 1, 2].filter((other) => other !== axis), ends = [];
  for (let first = 0; first < faces.length; first += 3) {
    for (let corner = 0; corner < 3; corner++) {
      const a = 3 * faces[first + corner], b = 3 * faces[first + ((corner + 1) % 3)];
      const before = points[a + axis] - position, after = points[b + axis] - position;
      if (before > 0 === after > 0) continue;
      const share = before / (before - after);
      for (const along of [across, up]) ends.push(points[a + along] + share * (points[b + along] - points[a + along]));
    }
  }
  return ends;
}

// Draws such lines. `toPixels` takes a point's two coordinates.
function strokeSection(context, ends, toPixels) {
  context.beginPath();
  for (let n = 0; n < ends.length; n += 4) {
    context.moveTo(...toPixels(ends[n], ends[n + 1]));
    context.lineTo(...toPixels(ends[n + 2], ends[n + 3]));
  }
  context.stroke();
}
