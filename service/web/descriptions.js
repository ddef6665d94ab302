// Job descriptions, whose fields have paths like "lambda.value".

const isSection = (value) => value?.constructor === Object;

export const valueAt = (description, path) => path.split(".").reduce((section, key) => section?.[key], description);

// A copy. A change to null removes the field.
export function withChanges(description, changes) {
  const copy = structuredClone(description);
  for (const [path, value] of Object.entries(changes)) {
    const keys = path.split(".");
    const section = keys.slice(0, -1).reduce((outer, key) => (outer[key] ??= {}), copy);
    if (value === null) delete section[keys.at(-1)];
    else section[keys.at(-1)] = value;
  }
  return copy;
}

// All its values by their paths.
export function leaves(description) {
  const under = (key, section) => Object.entries(leaves(section)).map(([path, value]) => [`${key}.${path}`, value]);
  return Object.fromEntries(Object.entries(description).flatMap(([key, value]) => (isSection(value) ? under(key, value) : [[key, value]])));
}

export function withoutEmpty(description) {
  return Object.fromEntries(Object.entries(description).filter(([, value]) => !isSection(value) || Object.keys(value).length));
}
