/** Builds small JSON values from leaves that the addon has found: see addon/shapes.h. */
import { native, numbers, Slot } from './native.js';

type Builder = (text: string, leaves: Float64Array) => unknown;

const SHAPE_COUNT = 256;
const MARK_NUMBER = '\x01';
const MARK_STRING = '\x02';
// eslint-disable-next-line no-control-regex -- no JSON text has these, which is why they are marks
const MARKS = /[\x01-\x03]/g;

const parse: Builder = (text): unknown => JSON.parse(text);
const builders = new Array<Builder>(SHAPE_COUNT + 1).fill(parse);

/** The shape is that of valid JSON, so it holds nothing but punctuation, keys, nulls and marks. */
function compile(shape: string): Builder {
  // In a literal, that key would set the prototype.
  if (shape.includes('"__proto__"')) return parse;
  let slot: number = Slot.Leaves;
  const literal = shape.replace(MARKS, (mark) => {
    if (mark === MARK_STRING) return `text.slice(leaves[${slot++}], leaves[${slot++}])`;
    return mark === MARK_NUMBER ? `leaves[${slot++}]` : `leaves[${slot++}] === 1`;
  });
  try {
    // eslint-disable-next-line @typescript-eslint/no-implied-eval -- a literal is the fast way
    return new Function('text', 'leaves', `return ${literal}`) as Builder;
  } catch {
    // Node was started with --disallow-code-generation-from-strings.
    return parse;
  }
}

/** As `JSON.parse`, for the text that the addon gave last. */
export function parseLatest(text: string): unknown {
  const shape = numbers[Slot.Shape];
  if (shape > 0) return builders[shape](text, numbers);
  if (shape === 0) return JSON.parse(text);
  const value: unknown = JSON.parse(text);
  builders[-shape] = compile(native.learnShape(-shape));
  return value;
}
