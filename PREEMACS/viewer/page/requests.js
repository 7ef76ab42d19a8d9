// Requests to the viewer's server. Relative addresses carry the page's token.

export async function ask(path, body) {
  const options = body === undefined ? {} : { method: "POST", body };
  const response = await fetch(path.map(encodeURIComponent).join("/"), options).catch(() => {
    throw new Error("The viewer has stopped. Start `preemacs view` again, and open its new link.");
  });
  if (!response.ok) throw new Error(await response.text());
  return response;
}

export const askJson = async (path, body) => (await ask(path, body)).json();
export const askBytes = async (path) => (await ask(path)).arrayBuffer();

// A surface in the MZ3 format, with views of its two arrays.
export async function askMesh(path) {
  const buffer = await askBytes(path), [, faceCount, pointCount] = new Uint32Array(buffer, 0, 4);
  const faces = new Uint32Array(buffer, 16, 3 * faceCount);
  return { buffer, faces, points: new Float32Array(buffer, 16 + faces.byteLength, 3 * pointCount) };
}
