// Undoes what terminals, mail and web pages do to a tool's output.

// biome-ignore lint/suspicious/noControlCharactersInRegex: a terminal's colours begin with one
const TERMINAL_ESCAPE = /\x1b\[[\d;?]*[A-Za-z]/g;
const ENTITIES: Readonly<Record<string, string>> = { nbsp: " ", gt: ">", lt: "<", quot: '"', amp: "&" };
const BREAKING_TAG = /<\/?(?:br|p|pre|div)\s?\/?>/gi;
const OTHER_TAG = /<\/?(?:code|b|strong|em|span)(?: [^<>\n]{0,200})?>/gi;
/** Marks of a quotation, a comment or a diff, then the stamp that CI or the kernel puts on a line. */
const MARGIN = /^(?:[ \t]{0,16}(?:[>#|+]|\/\/))*(?:[ \t]?(?:\d{4}-\d\d-\d\dT[\d:.]+Z|\[ *\d+\.\d+\]))?/;

/** Plain lines, as many as the text had unless it was HTML. */
export function plainText(text: string): string {
  return text
    .replace(/\r{0,2}\n|\r/g, "\n")
    .replace(TERMINAL_ESCAPE, "")
    .replace(BREAKING_TAG, (tag, offset: number, all: string) => (all[offset + tag.length] === "\n" ? "" : "\n"))
    .replace(OTHER_TAG, "")
    .replace(/&(nbsp|gt|lt|quot|amp);/g, (_, name: string) => ENTITIES[name] ?? "")
    .replace(/\p{Zs}/gu, " ")
    .replace(/[“”„]/g, '"')
    .replace(/[\p{Cf}`\0]|\*\*(?=\w)|(?<=[\w):])\*\*(?!\*)/gu, "")
    .split("\n")
    .map((line) => line.replace(MARGIN, ""))
    .join("\n");
}

/** Decimal, or hex after 0x. Thousands may be grouped, as nvme-cli does in some locales. */
export function parseNumber(text: string): number | undefined {
  const [digits] = /^(?:0x[\da-f]+|\d{1,3}(?:[,.' ]\d{3})+(?!\d)|\d+)(?![\da-z])/i.exec(text) ?? [];
  return digits === undefined ? undefined : Number(digits.replace(/[,.' ]/g, ""));
}
