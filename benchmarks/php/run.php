<?php

/** Larder beside APCu and phpredis, each in a PHP-FPM of its own. usage: run.php [--quick] */

declare(strict_types=1);

use LarderTests\Fpm;
use LarderTests\Process;
use LarderTests\Sandbox;

require __DIR__ . '/../../tests/php/support/autoload.php';

const CASES = [
    ['fetch, 100-byte string', 'fetch', 'string', 1.2],
    ['fetch, small array', 'fetch', 'array', 1.2],
    ['store, 100-byte string', 'store', 'string', 0.8],
    ['store, small array', 'store', 'array', 0.8],
    ['inc', 'inc', 'counter', 0.8],
    ['13% writes, 100-byte string', 'mix', 'string', 1.2],
    ['13% writes, small array', 'mix', 'array', 1.2],
];

/** The code for a call to a function of worker.php. */
function call(string $function, mixed ...$arguments): string
{
    return 'require ' . var_export(__DIR__ . '/worker.php', true) . "; return $function(..."
        . var_export($arguments, true) . ');';
}

/** @return array{rate: float, cpu: float} operations a second, and the workers' nanoseconds for each */
function runRound(Sandbox $box, Fpm $fpm, ?string $redis, array $case, int $workers, float $seconds): array
{
    [$name, $operation, $kind] = $case;
    $round = uniqid();
    $fpm->run(call('fill', $kind, $redis));
    $code = call('measure', $operation, $kind, $redis, $seconds, $round);
    $requests = array_map(fn () => $fpm->send($code), range(1, $workers));
    $box->await("ready-$round", $workers);
    $box->signal("go-$round");
    $results = array_map(fn ($request) => $request->result(), $requests);

    $total = fn (string $field) => array_sum(array_column($results, $field));
    if ($total('wrong') > 0 || ($redis === null && !$fpm->run(call('isRight', $kind, $total('operations'))))) {
        throw new RuntimeException("$name gave a wrong result");
    }
    $elapsed = max(array_column($results, 'ended')) - min(array_column($results, 'began'));
    return ['rate' => $total('operations') / $elapsed, 'cpu' => 1e9 * $total('cpu') / $total('operations')];
}

function median(array $rounds, string $field): float
{
    $values = array_column($rounds, $field);
    sort($values);
    return $values[intdiv(count($values), 2)];
}

function rate(float $perSecond): string
{
    return $perSecond >= 1e6 ? sprintf('%.2fM/s', $perSecond / 1e6) : number_format($perSecond) . '/s';
}

function row(string $name, string $own, string $peer, string $theirs, float $ratio, ?float $target = null): void
{
    $verdict = $target === null ? ['-', '-'] : [">= {$target}x", $ratio >= $target ? 'met' : 'NOT MET'];
    printf("  %-34s %10s  %-10s %10s %8.2fx  %-10s  %s\n", $name, $own, $peer, $theirs, $ratio, ...$verdict);
}

function report(array $case, array $rounds): void
{
    $rates = array_map(fn (array $each) => median($each, 'rate'), $rounds);
    [$own, $theirs] = [median($rounds['Larder'], 'cpu'), median($rounds['APCu'], 'cpu')];
    $larder = rate($rates['Larder']);
    row($case[0], $larder, 'APCu', rate($rates['APCu']), $rates['Larder'] / $rates['APCu'], $case[3]);
    row("  a worker's CPU time", sprintf('%.0f ns', $own), 'APCu', sprintf('%.0f ns', $theirs), $theirs / $own);
    row('  for scale', $larder, 'phpredis', rate($rates['phpredis']), $rates['Larder'] / $rates['phpredis']);
}

if (!in_array(array_slice($argv, 1), [[], ['--quick']], true)) {
    fwrite(STDERR, "usage: tools/bindings/php bench [--quick]\n");
    exit(2);
}
[$roundCount, $seconds] = $argc > 1 ? [1, 0.05] : [5, 0.3];

$box = new Sandbox();
$socket = "$box->path/redis.socket";
/* In Debian, redis-server is a link to this executable, which goes by the name that it is run under. */
symlink('/usr/bin/redis-check-rdb', "$box->path/redis-server");
$program = is_executable("$box->path/redis-server") ? "$box->path/redis-server" : 'redis-server';
$redis = $box->spawn([$program, '--port', '0', '--unixsocket', $socket, '--save', '']);
try {
    $pools = ['www' => ['pm.max_children' => 8]];
    $extensions = [
        'Larder' => $box->module,
        'APCu' => 'apcu',
        'phpredis' => extension_loaded('igbinary') ? ['igbinary', 'redis'] : 'redis',
    ];
    $servers = array_map(fn ($extension) => $box->fpm(compact('extension'), $pools), $extensions);
    Process::until(fn () => file_exists($socket), 'Redis');

    printf("PHP %s under FPM, APCu %s: 1,000 keys of 20 bytes.\n", PHP_VERSION, phpversion('apcu'));
    echo "Times and rates are medians of $roundCount interleaved rounds.\n";
    foreach ([2, 8] as $workers) {
        echo "\nphp: $workers workers, flat out\n";
        printf("%47s  %-21s %9s  %-10s  result\n", 'Larder', 'peer', 'ratio', 'target');
        foreach (CASES as $case) {
            $rounds = [];
            for ($i = 0; $i < $roundCount; $i++) {
                foreach ($servers as $name => $fpm) {
                    $remote = $name === 'phpredis' ? $socket : null;
                    $rounds[$name][] = runRound($box, $fpm, $remote, $case, $workers, $seconds);
                }
            }
            report($case, $rounds);
        }
    }
} finally {
    $redis->stop();
    $box->close();
}
