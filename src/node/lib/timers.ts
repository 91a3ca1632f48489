const LONGEST_TIMER_MS = 2 ** 31 - 1;

/** `setTimeout` runs a timer of over 24 days at once. Here it never runs. */
export function startTimer(ms: number, fire: () => void): NodeJS.Timeout | undefined {
  return ms > LONGEST_TIMER_MS ? undefined : setTimeout(fire, ms);
}
