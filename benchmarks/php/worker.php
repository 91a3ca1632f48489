<?php

/** What one FPM worker does in a benchmark. The same loop runs on APCu and on Larder. */

declare(strict_types=1);

const KEYS = 1000;
const WRITE_PERCENT = 13;

function valueOf(string $kind): string|array|int
{
    return match ($kind) {
        'string' => str_repeat('v', 100),
        'array' => ['id' => 7, 'name' => 'Ada Lovelace', 'admin' => true, 'score' => 9.5, 'roles' => ['a', 'b']],
        'counter' => 0,
    };
}

/** @return list<string> */
function keys(): array
{
    return array_map(fn (int $i) => sprintf('benchmark:key:%06d', $i), range(1, KEYS));
}

function connect(string $socket): Redis
{
    $redis = new Redis();
    $redis->connect($socket);
    return $redis;
}

/** A function that takes one turn over the keys, and gives how many of its calls went wrong. */
function turnOf(string $operation, string $kind, ?string $socket): Closure
{
    $value = valueOf($kind);
    $keys = keys();
    shuffle($keys);
    $percent = ['fetch' => 0, 'store' => 100, 'mix' => WRITE_PERCENT][$operation] ?? 0;
    $writes = array_map(fn (int $i) => $i % 100 < $percent, range(1, KEYS));
    shuffle($writes);

    if ($socket !== null) {
        $redis = connect($socket);
        $redis->setOption(Redis::OPT_SERIALIZER, $kind === 'array' ? Redis::SERIALIZER_PHP : Redis::SERIALIZER_NONE);
        return fn () => count(array_filter($keys, fn (string $key, int $i) => !match (true) {
            $operation === 'inc' => $redis->incr($key),
            $writes[$i] => $redis->set($key, $value),
            default => $redis->get($key),
        }, ARRAY_FILTER_USE_BOTH));
    }
    return function () use ($operation, $keys, $writes, $value): int {
        $wrong = 0;
        if ($operation === 'inc') {
            foreach ($keys as $key) {
                apcu_inc($key) || $wrong++;
            }
            return $wrong;
        }
        foreach ($keys as $i => $key) {
            ($writes[$i] ? apcu_store($key, $value) : apcu_fetch($key)) || $wrong++;
        }
        return $wrong;
    };
}

function fill(string $kind, ?string $socket): void
{
    $values = array_fill_keys(keys(), valueOf($kind));
    if ($socket === null) {
        apcu_store($values);
    } else {
        connect($socket)->mset($kind === 'array' ? array_map('serialize', $values) : $values);
    }
}

/** Whether the cache holds what it should after that many operations. */
function isRight(string $kind, int $operations): bool
{
    $values = apcu_fetch(keys());
    return $kind === 'counter' ? array_sum($values) === $operations
        : $values === array_fill_keys(keys(), valueOf($kind));
}

function cpuSeconds(): float
{
    $usage = getrusage();
    return $usage['ru_utime.tv_sec'] + $usage['ru_stime.tv_sec']
        + ($usage['ru_utime.tv_usec'] + $usage['ru_stime.tv_usec']) / 1e6;
}

/** @return array{operations: int, wrong: int, began: float, ended: float, cpu: float} */
function measure(string $operation, string $kind, ?string $socket, float $seconds, string $round): array
{
    $turn = turnOf($operation, $kind, $socket);
    $socket === null && apcu_exists('attached');
    signal("ready-$round");
    await("go-$round");
    [$began, $cpu, $operations, $wrong] = [microtime(true), cpuSeconds(), 0, 0];
    do {
        $wrong += $turn();
        $operations += KEYS;
    } while (($ended = microtime(true)) < $began + $seconds);
    return compact('operations', 'wrong', 'began', 'ended') + ['cpu' => cpuSeconds() - $cpu];
}
