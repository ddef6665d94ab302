// A folder as one .tar, which refers to its files and holds no copy of them.

const BLOCK = 512;
const bytes = (text) => new TextEncoder().encode(text);
const padding = (size) => new Uint8Array(-size & (BLOCK - 1));

function header(size, type) {
  const block = new Uint8Array(BLOCK);
  const write = (offset, text) => block.set(bytes(text), offset);
  write(0, "file");
  write(100, "0000644");
  block[124] = 0x80; // the size follows in binary, so that it may pass 8 GB
  new DataView(block.buffer).setBigUint64(128, BigInt(size));
  write(148, `        ${type}`);
  write(257, "ustar  ");
  write(148, `${block.reduce((sum, byte) => sum + byte, 0).toString(8).padStart(6, "0")}\0`);
  return block;
}

// `files` are [path, File]. Each path goes in a record of its own, GNU's way, so that it may have any length.
export function tar(files) {
  const members = files.flatMap(([path, file]) => {
    const name = bytes(`${path}\0`);
    return [header(name.length, "L"), name, padding(name.length), header(file.size, "0"), file, padding(file.size)];
  });
  return new Blob([...members, new Uint8Array(2 * BLOCK)]);
}
