<?php

/** Prints what APCu's interface does at its corners. The real APCu must print the same. */

set_error_handler(function (int $level, string $message): bool {
    echo "[$level] $message\n";
    return true;
});

function show(string $name, callable $call): void
{
    echo "== $name\n";
    apcu_clear_cache();
    try {
        var_dump($call());
    } catch (Throwable $e) {
        echo $e::class, ': ', $e->getMessage(), "\n";
    }
}

function listed(APCUIterator $iterator): array
{
    $items = iterator_to_array($iterator);
    ksort($items, SORT_STRING);
    return $items;
}

enum Suit
{
    case Hearts;
}

class Point
{
    public function __construct(private int $x, protected ?Point $next = null)
    {
    }
}

class Nested
{
    public function __serialize(): array
    {
        apcu_store('inner', [$point = new Point(1), $point]);
        return [];
    }

    public function __unserialize(array $data): void
    {
        echo serialize(apcu_fetch('inner')), "\n";
    }
}

class Sleepless
{
    public function __wakeup(): void
    {
        throw new LogicException('no waking');
    }
}

$deep = [];
for ($i = 0; $i < 100; $i++) {
    $deep = [$deep];
}
$shared = 1;
$values = [
    null, true, false, 0, -1, PHP_INT_MAX, PHP_INT_MIN, 1.0, -0.0, 0.1, INF, NAN, '', '5', 'é', "\xff\0", [],
    [1, 2], [2 => 'a', 1 => 'b', -7 => "\xff", "\xfe" => [[]], '' => null, '01' => 1.5], range(0, 70000),
    [127, 128, 255, 256, 65536, 2 ** 32, -32, -33, -129, -32769, -2 ** 31 - 1, PHP_INT_MIN, PHP_INT_MAX],
    array_map(fn ($n) => str_repeat('x', $n), [31, 32, 255, 256, 65535, 65536]), $deep, [&$shared, &$shared],
    new Point(1, new Point(2)), [Suit::Hearts], new ArrayObject([1]), str_repeat('y', 3 << 20),
];
foreach ($values as $i => $value) {
    show("value $i", fn () => [apcu_store('k', $value), md5(serialize(apcu_fetch('k', $found))), $found]);
}
foreach (['', "\0", "\0\xffphp", "\0\xffphp\0\xffphp", "a\0b", str_repeat('k', 60000)] as $i => $key) {
    show("key $i", fn () => [
        apcu_add('', 'empty'), apcu_store($key, 1), apcu_inc($key), apcu_fetch(''), apcu_cas($key, 2, 3),
        md5(serialize(listed(new APCUIterator(null, APC_ITER_VALUE)))), apcu_delete($key), apcu_exists($key),
    ]);
}
$long = str_repeat('k', 100000);
show('long keys', fn () => [
    apcu_store(["{$long}a" => 1, "{$long}b" => 2]), apcu_fetch("{$long}a"), apcu_fetch("{$long}b"),
    apcu_delete(new APCUIterator('/^kk/')), apcu_exists("{$long}a"),
]);

show('bad keys', fn () => [apcu_store(1, 1), apcu_add(null, 1), apcu_store('a'), apcu_delete(1), apcu_delete([1])]);
show('keys made strings', fn () => [apcu_store('1', 5), apcu_fetch(1), apcu_exists(1), apcu_fetch(null)]);
show('an object as a key', fn () => apcu_fetch(new stdClass()));
show('arrays', fn () => [
    apcu_store(['a' => 1, 7 => 2]), apcu_add(['a' => 3, 7 => 3, 'b' => null]),
    apcu_fetch(['b', 'x', 'a', 7], $found), $found, apcu_fetch(['x'], $found), $found,
    apcu_exists(['a', 'x', []]), apcu_delete(['a', 'x']), apcu_store([]), apcu_fetch([]),
]);
show('a negative TTL', fn () => [
    apcu_store('a', 1), apcu_add('a', 2, -1), apcu_fetch('a'), apcu_store('a', 2, -1), apcu_exists('a'),
    apcu_add('a', 3, -1), apcu_exists('a'), apcu_inc('a', 1, $done, -1), $done, apcu_exists('a'),
    apcu_entry('a', fn () => 4, -1), apcu_exists('a'),
]);
show('a long TTL', fn () => [apcu_store('a', 1, 10 * 365 * 86400), apcu_fetch('a')]);
show('counting', fn () => [
    apcu_inc('a'), apcu_dec('b', 5, $done), $done, apcu_store('a', PHP_INT_MAX, 50), apcu_inc('a', 2),
    apcu_dec('a', 3), apcu_key_info('a')['ttl'], apcu_dec('c', PHP_INT_MIN), apcu_inc('d', 0, ttl: 9),
    apcu_key_info('d')['ttl'],
]);
foreach (['5', 5.0, true, null, [5]] as $i => $value) {
    show("no counter $i", fn () => [
        apcu_store('a', $value), apcu_inc('a', 1, $done), $done, apcu_cas('a', 5, 6), apcu_fetch('a'),
    ]);
}
show('cas', fn () => [
    apcu_cas('a', 0, 1), apcu_store('a', 1, 50), apcu_cas('a', 2, 3), apcu_cas('a', 1, -4), apcu_fetch('a'),
    apcu_key_info('a')['ttl'],
]);
show('a resource', fn () => [apcu_store('a', 1), apcu_store('a', STDIN), apcu_fetch('a')]);
show('a closure', function () {
    try {
        apcu_store(['a' => 1, 'b' => fn () => 1, 'c' => 2]);
    } catch (Exception $e) {
        return [$e->getMessage(), apcu_fetch(['a', 'b', 'c'])];
    }
});
show('inside serialize()', fn () => unserialize(serialize([$p = new Point(3), new Nested(), $p]))[2] == $p);
show('waking fails', fn () => [apcu_store('a', new Sleepless()), apcu_fetch('a')]);
show('entry', fn () => [
    apcu_entry('a', fn ($key) => $key), apcu_entry('a', fn () => 2), apcu_entry('n', fn () => null),
    apcu_entry('n', fn () => 1), apcu_entry('b', fn () => apcu_entry('b', fn () => 1) + 1), apcu_fetch('b'),
    apcu_entry('c', fn () => apcu_store('c', 7)), apcu_fetch('c'), apcu_entry('d', 'strtoupper', 9),
    apcu_key_info('d')['ttl'],
]);
show('entry throws', fn () => apcu_entry('a', fn () => throw new LogicException('no')));
show('entry cannot be stored', fn () => apcu_entry('a', fn () => fn () => 1));
show('iterators', function () {
    apcu_store(['a1' => 1, 'a2' => [new Point(1) instanceof Point], 'b' => 'x', '12' => 0], null, 30);
    $format = APC_ITER_TYPE | APC_ITER_KEY | APC_ITER_VALUE | APC_ITER_TTL | APC_ITER_DTIME;
    return [
        listed(new APCUIterator('/^(a)(\d)/', $format, 1)), listed(new APCUIterator(['b', 12, 'x'], APC_ITER_NONE)),
        listed(new APCUIterator([])), listed(new APCUIterator(list: APC_LIST_DELETED)),
        array_keys((new APCUIterator('/b/'))->current()), (new APCUIterator(''))->getTotalCount(),
        apcu_delete(new APCUIterator('/^A/i')), array_keys(listed(new APCUIterator())),
    ];
});
show('no such list', fn () => (new APCUIterator(list: 3))->valid());
show('past the end', fn () => (new APCUIterator())->key());
show('reports', function () {
    apcu_store(['a' => 1, 'b' => 2]);
    $info = apcu_cache_info();
    $shape = fn (array $report) => array_map('gettype', $report);
    unset($info['cleanups'], $info['defragmentations']);
    return [
        $info['num_entries'], $shape($info), $shape($info['cache_list'][0]), $shape(apcu_sma_info()),
        $shape(apcu_key_info('a')), apcu_key_info('x'), isset(apcu_cache_info(true)['cache_list']),
    ];
});
show('constants', fn () => array_filter(
    (new ReflectionExtension('apcu'))->getConstants(),
    fn (string $name) => str_starts_with($name, 'APC_'),
    ARRAY_FILTER_USE_KEY,
));
show('signatures', fn () => array_map(
    fn ($function) => [array_column($function->getParameters(), 'name'), (string) $function->getReturnType()],
    [...(new ReflectionExtension('apcu'))->getFunctions(), ...(new ReflectionClass('APCUIterator'))->getMethods()],
));
