<?php

declare(strict_types=1);

namespace LarderTests;

/** Sharing, restarts and crashes, under a real PHP-FPM. */
final class FpmTest extends TestCase
{
    private const STORE = 'return [apcu_store("a", [1]), apcu_inc("n")];';
    private const FETCH = 'return apcu_fetch(["a", "n"]);';
    private const STORED = ['a' => [1], 'n' => 1];

    public function testWorkersShareACacheWithNoSetUpAndCountExactly(): void
    {
        $fpm = $this->box->fpm();
        $code = 'signal("up"); await("go");
            for ($i = 0; $i < 5000; $i++) {
                apcu_inc("n");
                apcu_add("m", 0);
                while (!apcu_cas("m", $m = apcu_fetch("m"), $m + 1));
            }';
        $requests = array_map(fn () => $fpm->send($code), range(1, 4));
        $this->assertCount(4, array_unique($this->box->await('up', 4)));
        $this->box->signal('go');
        array_map(fn ($request) => $request->result(), $requests);
        $this->assertSame(['n' => 20000, 'm' => 20000], $fpm->run('return apcu_fetch(["n", "m"]);'));
    }

    public function testTwoServersAndAScriptShareNothingByAccident(): void
    {
        $this->assertSame([true, 1], $this->box->fpm()->run(self::STORE));
        $this->assertSame([], $this->box->fpm()->run(self::FETCH));
        $this->assertReturns([], self::FETCH);
    }

    public function testTheCommandLineSharesTheDirectory(): void
    {
        $fpm = $this->box->fpm([], ['www' => ['php_admin_value[larder.dir]' => $this->box->dir]]);
        $fpm->run(self::STORE);
        $this->assertReturns(self::STORED, self::FETCH, $this->shared());
        $this->assertSame(2, $this->box->run('return apcu_inc("n");', [], ['LARDER_DIR' => $this->box->dir]));
        $this->assertSame(2, $fpm->run('return apcu_fetch("n");'));
    }

    public static function restarts(): iterable
    {
        foreach (['reload', 'restart', 'kill'] as $how) {
            foreach (['no directory', 'a directory', 'larder serve'] as $where) {
                yield "$how, $where" => [$how, $where, false];
                yield "$how, $where, persist" => [$how, $where, true];
            }
        }
    }

    /** @dataProvider restarts */
    public function testARestartClearsTheCacheUnlessItPersists(string $how, string $where, bool $persists): void
    {
        if ($where === 'larder serve') {
            $this->box->larder('serve', '--detach', '--memory', '8M');
            $this->box->larder('set', 'theirs', 'kept', '--namespace', 'other');
        }
        $settings = ['larder.persist' => (int) $persists];
        $fpm = $this->box->fpm($where === 'no directory' ? $settings : $this->shared($settings));
        $fpm->run(self::STORE);
        if ($how === 'kill') {
            $fpm->stop(SIGKILL);
            $fpm->start();
        } else {
            $fpm->$how();
        }
        $requests = array_map(fn () => $fpm->send(self::FETCH), range(1, 4));
        foreach ($requests as $request) {
            $this->assertSame($persists ? self::STORED : [], $request->result());
        }
        $this->assertSame([true, $persists ? 2 : 1], $fpm->run(self::STORE));
        if ($where === 'larder serve') {
            $this->assertStringContainsString('kept', $this->box->larder('get', 'theirs', '--namespace', 'other'));
            $this->assertSame(8 << 20, $this->box->stats()['memory_limit']);
        }
        $this->assertSame('', file_get_contents($this->box->log));
    }

    public function testAScriptSeesAReloadAtOnceAndCanWarmTheCache(): void
    {
        $fpm = $this->box->fpm($this->shared());
        $fpm->run(self::STORE);
        $fpm->reload();
        $this->assertReturns([], self::FETCH, $this->shared());
        $this->box->run(self::STORE, $this->shared());
        $this->assertSame(self::STORED, $fpm->run(self::FETCH));
    }

    public function testOnlyWhatWasStoredBeforeTheServerStartedIsCleared(): void
    {
        $this->box->run('apcu_store("old", 1); usleep(20000);', $this->shared());
        $fpm = $this->box->fpm($this->shared());
        $this->box->run('apcu_store("new", 1);', $this->shared());
        $this->assertSame(['new' => 1], $fpm->run('return apcu_fetch(["old", "new"]);'));
    }

    public function testNeitherNewWorkersNorAConfigurationTestClearTheCache(): void
    {
        $fpm = $this->box->fpm($this->shared(), ['www' => ['pm.max_children' => 1, 'pm.max_requests' => 1]]);
        $fpm->run(self::STORE);
        $this->box->spawn([...$fpm->command(), '--test'])->finish();
        $this->assertSame(self::STORED, $fpm->run(self::FETCH));
        $this->box->larder('flush', '--namespace', 'larder.php');
        $this->assertSame(self::STORED, $fpm->run(self::FETCH));
    }

    public function testAServerResizesAPrimaryThatAScriptStarted(): void
    {
        $fpm = $this->box->fpm($this->shared(['apc.shm_size' => '16M']));
        $this->box->run(self::STORE, $this->shared(['apc.shm_size' => '8M']));
        $requests = array_map(fn () => $fpm->send(self::FETCH), range(1, 4));
        $this->assertSame(array_fill(0, 4, self::STORED), array_map(fn ($request) => $request->result(), $requests));
        $this->assertSame(16 << 20, $this->box->stats()['memory_limit']);
    }

    public function testThePrimaryEndsWithADaemonizedServer(): void
    {
        $fpm = $this->box->fpm();
        $fpm->stop();
        $fpm->start('--daemonize');
        $this->assertSame([true, 1], $fpm->run(self::STORE));
        [$primary] = $this->box->primaries();
        $fpm->stop();
        $this->assertTrue(Process::until(fn () => Process::hasEnded($primary), 'the primary to stop'));
    }

    public static function users(): array
    {
        return [
            'no directory' => [false, 'daemon'],
            'one directory' => [true, 'daemon'],
            'one directory, and root' => [true, 'root'],
        ];
    }

    /** @dataProvider users */
    public function testPoolsOfDifferentUsersShareNothing(bool $hasDir, string $other): void
    {
        $this->needRoot();
        $pool = fn (string $user) => ['user' => $user, 'env[XDG_CACHE_HOME]' => $this->box->folder($user, $user)];
        chmod($this->box->folder('cache', 'nobody'), 0700);
        $fpm = $this->box->fpm($hasDir ? $this->shared() : [], ['www' => $pool('nobody'), 'b' => $pool($other)]);
        $this->assertSame([true, 1], $fpm->run(self::STORE));
        $this->assertSame([], $fpm->run(self::FETCH, 'b'));
        $this->assertSame([true, 1], $fpm->run(self::STORE, 'b'));
        $this->assertSame(self::STORED, $fpm->run(self::FETCH));
    }

    public function testRootsScriptStartsAPrimaryThatThePoolCanUse(): void
    {
        $this->needRoot();
        chmod($this->box->folder('cache', 'nobody'), 0700);
        $fpm = $this->box->fpm($this->shared(), ['www' => ['user' => 'nobody']]);
        $this->box->run(self::STORE, $this->shared());
        $this->assertSame(self::STORED, $fpm->run(self::FETCH));
    }

    public function testAWorkerKilledInMidWriteTearsNothingAndBlocksNoOne(): void
    {
        $fpm = $this->box->fpm();
        for ($round = 0; $round < 10; $round++) {
            $writer = $fpm->send('for ($i = 0;; $i++) {
                apcu_store("k", str_repeat(chr($i % 256), $i % 3 ? 2000 : 200000));
                $i === 50 && signal("writing");
            }');
            posix_kill($this->box->await('writing', $round + 1)[$round], SIGKILL);
            $this->assertSame([1, true, true], $fpm->run('$value = apcu_fetch("k");
                return [count(count_chars($value, 1)), in_array(strlen($value), [2000, 200000]),
                    apcu_store("k", "x")];'));
        }
    }

    public static function places(): array
    {
        return ['no directory' => [false], 'a directory' => [true]];
    }

    /** @dataProvider places */
    public function testAKilledPrimaryIsReplacedAndNothingIsLost(bool $hasDir): void
    {
        $fpm = $this->box->fpm($hasDir ? $this->shared() : []);
        $fpm->run(self::STORE);
        foreach (['apcu_entry("e", fn () => true)', 'apcu_store("large", str_repeat("x", 100000))'] as $change) {
            [$primary] = $this->box->primaries();
            posix_kill($primary, SIGKILL);
            Process::until(fn () => Process::hasEnded($primary), 'the primary to die');
            $this->assertSame(self::STORED, $fpm->run(self::FETCH));
            $this->assertTrue($fpm->run("return $change;"));
            $this->assertCount(1, $this->box->primaries());
        }
        $this->assertCount(4, $fpm->run('return apcu_fetch(["a", "n", "e", "large"]);'));
    }

    /** @dataProvider places */
    public function testAFullCacheEvictsAndIsNeverWiped(bool $hasDir): void
    {
        $settings = ['apc.shm_size' => '8M'];
        $fpm = $this->box->fpm($hasDir ? $this->shared($settings) : $settings);
        [$stored, $hot, $least, $hasFirst] = $fpm->run('
            apcu_store("hot", 1);
            for ($stored = $hot = $i = 0, $least = PHP_INT_MAX; $i < 30000; $i++) {
                $stored += apcu_store("k$i", str_repeat("x", 1000));
                $hot += apcu_fetch("hot");
                if ($i > 8000 && $i % 1000 === 0) {
                    $least = min($least, apcu_cache_info(true)["num_entries"]);
                }
            }
            return [$stored, $hot, $least, apcu_exists("k0")];');
        $this->assertSame([30000, 30000, false], [$stored, $hot, $hasFirst]);
        $this->assertGreaterThan(4000, $least);
    }
}
