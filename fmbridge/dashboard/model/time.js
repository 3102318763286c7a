export const sleep = (ms) => new Promise((resolve) => setTimeout(resolve, ms));

/** Runs never overlap. Calls that come during a run are served together by one more run. */
export function oneAtATime(work) {
  let running = null;
  let again = false;
  const run = async () => {
    try {
      while (again) {
        again = false;
        await work();
      }
    } finally {
      running = null;
    }
  };
  return () => {
    again = true;
    return (running ??= Promise.resolve().then(run));
  };
}

/** However often it is asked for, `paint` runs once before the next frame. */
export function eachFrame(paint) {
  let asked = false;
  return () => {
    if (asked) return;
    asked = true;
    requestAnimationFrame(() => {
      asked = false;
      paint();
    });
  };
}
