<?php

/** Goes through the Larder class, and leaves things unfinished, for a memory checker to watch. */

$cache = new Larder(namespace: 'checked');
$cache->set('a', [1, 'b' => new stdClass()], 60, ['t', 'u']);
$cache->invalidate(['t']);
$cache->incr('n', idempotencyKey: 'once');
$cache->limiter('1/1h', 'gcra', 1)->take('k');
$cache->delete('n');
foreach ([['staleWhileRevalidate' => 60], ['staleIfError' => 60]] as $i => $windows) {
    $cache->fetch("f$i", fn () => [1], 0.001, ['t'], ...$windows);
    usleep(20000);
    $cache->fetch("f$i", fn () => throw new LogicException('no'), 0.001, ['t'], ...$windows);
}
$cache->fetch('f0', 'strtoupper', 0.001, staleWhileRevalidate: 60);
foreach ([fn () => $cache->set('a', 1, tags: ['t', 1]), fn () => new APCUIterator(null, 1, -1)] as $call) {
    try {
        $call();
    } catch (Error) {
    }
}

apcu_store(['a' => 1, 'b' => 2]);
$unfinished = new APCUIterator(chunk_size: 1);
$unfinished->current();
$suspended = new Fiber(fn () => apcu_entry('x', fn () => $cache->fetch('y', fn () => Fiber::suspend())));
$suspended->start();
echo "done\n";
apcu_entry('z', fn () => $cache->fetch('z', fn () => exit(0)));
