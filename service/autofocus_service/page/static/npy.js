// Reading the service's .npy arrays, and flattening volumes.

const TYPES = { "<f4": [Float32Array, 1], "<f8": [Float64Array, 1], "<c8": [Float32Array, 2], "<c16": [Float64Array, 2] };

/** The values of a real .npy file, or the magnitudes of a complex one, as `{shape, values}` in C order. */
export function readMagnitudes(buffer) {
  const bytes = new DataView(buffer);
  const [headerStart, headerLength] = bytes.getUint8(6) === 1 ? [10, bytes.getUint16(8, true)] : [12, bytes.getUint32(8, true)];
  const header = new TextDecoder().decode(new Uint8Array(buffer, headerStart, headerLength));
  const type = TYPES[header.match(/'descr': '([^']*)'/)?.[1]];
  if (!type || !header.includes("'fortran_order': False")) throw new Error("The service sent an array of an unknown kind.");

  const [Floats, parts] = type;
  const shape = header.match(/'shape': \(([^)]*)\)/)[1].match(/\d+/g).map(Number);
  const floats = new Floats(buffer, headerStart + headerLength);
  const values = new Floats(floats.length / parts);
  for (let i = 0; i < values.length; i++) {
    values[i] = parts === 1 ? floats[i] : Math.hypot(floats[2 * i], floats[2 * i + 1]);
  }
  return { shape, values };
}

export const largest = (values) => values.reduce((most, value) => Math.max(most, value), -Infinity);

/**
 * The maximum projection of a `[z][y][x]` volume, or a `[y][x]` plane, onto two of the axes x, y, z (0, 1, 2):
 * `{columns, rows, values}`, the lowest row first.
 */
export function project({ shape, values }, [across, up]) {
  const sizes = [...shape].reverse().concat(1).slice(0, 3);
  const [columns, rows] = [sizes[across], sizes[up]];
  const [xStep, yStep, zStep] = [0, 1, 2].map((axis) => (axis === across ? 1 : axis === up ? columns : 0));
  const flat = new Float64Array(columns * rows).fill(-Infinity);
  for (let z = 0, i = 0; z < sizes[2]; z++) {
    for (let y = 0; y < sizes[1]; y++) {
      for (let x = 0; x < sizes[0]; x++, i++) {
        const place = x * xStep + y * yStep + z * zStep;
        if (values[i] > flat[place]) flat[place] = values[i];
      }
    }
  }
  return { columns, rows, values: flat };
}
