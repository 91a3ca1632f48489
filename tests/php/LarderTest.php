<?php

declare(strict_types=1);

namespace LarderTests;

/** The Larder class, in one process. */
final class LarderTest extends TestCase
{
    private function assertWithCache(mixed $expected, string $code, array $settings = []): void
    {
        $this->assertReturns($expected, "\$cache = new Larder(); $code", $settings);
    }

    public function testItSharesApcusNamespaceAndNoOther(): void
    {
        $this->assertWithCache([1, 'none', 2, true, false], '
            apcu_store("a", 1);
            $other = new Larder(namespace: "other");
            $other->set("b", 2);
            apcu_clear_cache();
            $cache->set("a", 1);
            return [apcu_fetch("a"), $other->get("a", "none"), $other->get("b"), $cache->delete("a"),
                $cache->delete("a")];', ['larder.namespace' => 'shop']);
    }

    public function testADirectoryOfItsOwnIsAnotherCache(): void
    {
        $this->assertWithCache(null, "(new Larder('{$this->box->dir}'))->set('a', 1); return \$cache->get('a');");
        $this->assertReturns(1, 'return apcu_fetch("a");', $this->shared());
    }

    public function testInvalidatingATagRemovesItsEntriesHoweverTheyChanged(): void
    {
        $this->assertWithCache(['c' => 3], '
            $cache->set("a", PHP_INT_MAX, tags: ["x", "y"]);
            apcu_inc("a");
            $cache->fetch("b", fn () => 2, tags: ["z"]);
            $cache->set("c", 3, tags: ["w"]);
            $cache->invalidate(["y", "z"]);
            return apcu_fetch(["a", "b", "c"]);');
    }

    public function testAnIdempotencyKeyCountsOnce(): void
    {
        $this->assertWithCache([5, 5, 6, 7], 'return [$cache->incr("n", 5, idempotencyKey: "a"),
            $cache->incr("n", 5, idempotencyKey: "a"), $cache->incr("n", idempotencyKey: "b"), apcu_inc("n")];');
    }

    public function testFetchKeepsTypesAndMayNest(): void
    {
        $values = [null, false, '5', 5, 5.0, [1], 'k6', 2];
        $this->assertWithCache([$values, $values], '
            $loaders = [fn () => null, fn () => false, fn () => "5", fn () => 5, fn () => 5.0, fn () => [1],
                fn ($key) => $key, fn ($key) => $cache->fetch($key, fn () => 1) + 1];
            foreach ($loaders as $i => $loader) {
                $loaded[] = $cache->fetch("k$i", $loader, 60);
                $cached[] = $cache->fetch("k$i", fn () => "again", 60);
            }
            return [$loaded, $cached];');
    }

    public function testFetchTakesAPrivateMethodAndRefreshesBeforeAScriptsNextFetch(): void
    {
        $this->assertWithCache([1, 1, 2], '
            $counter = new class {
                private int $loads = 0;
                private function load(): int { return ++$this->loads; }
                public function get(Larder $cache, float $ttl): int {
                    return $cache->fetch("k", [$this, "load"], $ttl, staleWhileRevalidate: 60);
                }
            };
            $first = $counter->get($cache, 0.001);
            usleep(20000);
            return [$first, $counter->get($cache, 60), $counter->get($cache, 60)];');
    }

    public function testEachWindowEnds(): void
    {
        $this->assertWithCache(['new', 'LogicException: down', 'LogicException: down', 'old', 'new'], '
            $fail = fn () => throw new LogicException("down");
            $windows = [["staleWhileRevalidate" => 0.001], ["staleIfError" => 0.001], [], ["staleIfError" => 60]];
            $fetch = fn (int $i, callable $loader) => $cache->fetch("k$i", $loader, 0.001, [], ...$windows[$i]);
            array_map(fn ($i) => $fetch($i, fn () => "old"), range(0, 3));
            usleep(30000);
            return [$fetch(0, fn () => "new"), thrown(fn () => $fetch(1, $fail)), thrown(fn () => $fetch(2, $fail)),
                $fetch(3, $fail), $fetch(3, fn () => "new")];');
    }

    public function testTheCommandFindsAFetchedEntryFreshOrStale(): void
    {
        $this->box->run('$cache = new Larder();
            $cache->fetch("fresh", fn () => "php", 60, staleIfError: 60);
            $cache->fetch("stale", fn () => "php", 0.001, staleIfError: 60);
            usleep(20000);', $this->shared());
        $fetch = fn (string $key) => $this->box->larder('fetch', $key, '--ttl', '60', '--', 'printf', 'command');
        $this->assertSame(['php', 'command'], [$fetch('fresh'), $fetch('stale')]);
        $this->assertWithCache('command', 'return $cache->fetch("stale", fn () => "php", 60);', $this->shared());
    }

    /** @testWith ["fixed"]
     *            ["sliding"]
     *            ["gcra"]
     */
    public function testALimiterAdmitsItsLimit(string $algorithm): void
    {
        [$admitted, $refusal, $afterwards] = $this->box->run("
            \$limiter = (new Larder())->limiter('3/1h', '$algorithm');" . '
            $decisions = [$limiter->take("k", 2, "once"), $limiter->take("k", 2, "once"), $limiter->peek("k"),
                $limiter->take("k", 2), $limiter->take("k"), $limiter->take("other"), $last = $limiter->take("k")];
            $limiter->reset("k");
            return [array_column($decisions, "admitted"), (array) $last, (array) $limiter->take("k")];');
        $this->assertSame([true, true, true, false, true, true, false], $admitted);
        $this->assertGreaterThan(1000, $refusal['retryAfter']);
        $this->assertSame([
            'X-RateLimit-Limit' => '3', 'X-RateLimit-Remaining' => '0',
            'X-RateLimit-Reset' => (string) $refusal['resetAfter'], 'Retry-After' => (string) $refusal['retryAfter'],
        ], $refusal['headers']);
        $this->assertSame([3, 2, 0], [$afterwards['limit'], $afterwards['remaining'], $afterwards['retryAfter']]);
        $this->assertArrayNotHasKey('Retry-After', $afterwards['headers']);
    }

    public function testBadInputIsNamedAndChangesNothing(): void
    {
        $cases = [
            'new Larder("")' => 'ValueError.*\$dir',
            'new Larder(namespace: "a\0b")' => 'ValueError.*\$namespace',
            'new Larder(namespace: "larder.php")' => 'ValueError.*\$namespace',
            'new Larder("/outside")' => 'ValueError.*open_basedir',
            '$cache->set("a", 2, -1)' => 'ValueError.*\$ttl',
            '$cache->set("a", 2, NAN)' => 'ValueError.*\$ttl',
            '$cache->set("a", 2, tags: [1])' => 'TypeError.*\$tags',
            '$cache->invalidate([""])' => 'ValueError.*\$tags',
            '$cache->fetch("b", "trim", staleIfError: INF)' => 'ValueError.*\$staleIfError',
            '$cache->incr("a")' => 'LarderException.*integer',
            '$cache->incr("b", idempotencyKey: "")' => 'ValueError.*\$idempotencyKey',
            '$cache->limiter("often")' => 'ValueError.*often',
            '$cache->limiter("1/1s", "leaky")' => 'ValueError.*\$algorithm',
            '$cache->limiter("1/1s", burst: 2)' => 'ValueError.*\$burst',
            '$cache->limiter("1/1s")->take("k", 0)' => 'ValueError.*\$cost',
            '$cache->limiter("1/1s")->take("k", 2)' => 'ValueError.*cost',
            '$cache->limiter("1/1s")->take("k")->admitted = false' => 'Error.*readonly',
            'new LarderLimiter()' => 'Error.*private',
        ];
        $calls = implode(', ', array_map(fn ($call) => "fn () => $call", array_keys($cases)));
        [$messages, $entries] = $this->box->run(
            "\$cache = new Larder(); \$cache->set('a', '1');
            return [array_map('thrown', [$calls]), apcu_fetch(['a', 'b'])];",
            ['open_basedir' => $this->box->path],
        );
        foreach (array_values($cases) as $i => $pattern) {
            $this->assertMatchesRegularExpression("/^$pattern/", (string) $messages[$i]);
        }
        $this->assertSame(['a' => '1'], $entries);
    }

    public function testTheStubsDescribeTheClasses(): void
    {
        $describe = 'foreach (["Larder", "LarderLimiter", "LarderDecision", "LarderException"] as $name) {
                $class = new ReflectionClass($name);
                $facts[] = [$name, $class->isFinal(), get_parent_class($name)];
                foreach ($class->getProperties(ReflectionProperty::IS_PUBLIC) as $property) {
                    $facts[] = [$property->name, $property->getModifiers(), (string) $property->getType()];
                }
                foreach ($class->getMethods(ReflectionMethod::IS_PUBLIC) as $method) {
                    $facts[] = [$method->name, (string) $method->getReturnType(), array_map(
                        fn ($p) => [$p->name, (string) $p->getType(), $p->isOptional() ? [$p->getDefaultValue()] : []],
                        $method->getParameters())];
                }
            }
            return $facts;';
        $stubs = var_export(__DIR__ . '/../../src/php/stubs/Larder.php', true);
        $this->assertReturns($this->box->run("require $stubs; $describe", ['extension' => null]), $describe);
    }
}
