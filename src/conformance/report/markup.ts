/** A report's text is printable already, so only markup is left to escape. */
export function escaped(text: string | number): string {
  return String(text).replace(/[<>&"']/g, (character) => `&#${character.charCodeAt(0)};`);
}

export function startTag(name: string, attributes: Record<string, string | number>): string {
  return `<${[name, ...Object.entries(attributes).map(([key, value]) => `${key}="${escaped(value)}"`)].join(" ")}>`;
}
