
// Saving a figure or the table as a file.

const PNG_ZOOM = 3;

function download(name, blob) {
  const link = add(document.body, "a", { href: URL.createObjectURL(blob), download: name.replace(/[^\p{L}\p{N}.-]+/gu, "_") });
  link.click();
  link.remove();
  setTimeout(() => URL.revokeObjectURL(link.href), 60_000);
}

function svgOf(picture) {
  return picture instanceof SVGElement ? new XMLSerializer().serializeToString(picture) : new TextDecoder().decode(bytes(picture.src.split(",")[1]));
}

async function pngOf(picture) {
  const image = Object.assign(new Image(), { src: `data:image/svg+xml,${encodeURIComponent(svgOf(picture))}` });
  await image.decode();
  const [width, height] = ["width", "height"].map((side) => PNG_ZOOM * picture.getAttribute(side));
  const pen = Object.assign(document.createElement("canvas"), { width, height }).getContext("2d");
  pen.fillStyle = "#fff";
  pen.fillRect(0, 0, width, height);
  pen.drawImage(image, 0, 0, width, height);
  return new Promise((done) => pen.canvas.toBlob(done));
}

function offerToSave(figure) {
  const [caption, picture, { name }] = [add(figure, "figcaption", {}, "Save as"), figure.querySelector("img, svg"), figure.dataset];
  const makers = { SVG: () => new Blob([svgOf(picture)], { type: "image/svg+xml" }), PNG: () => pngOf(picture) };
  for (const [kind, make] of Object.entries(makers)) {
    const button = add(caption, "button", { "aria-label": `Save ${name} as ${kind}` }, kind);
    button.addEventListener("click", async () => download(`${name}.${kind.toLowerCase()}`, await make()));
  }
}
