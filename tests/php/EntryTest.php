<?php

declare(strict_types=1);

namespace LarderTests;

/** apcu_entry() and Larder::fetch() across FPM's workers. */
final class EntryTest extends TestCase
{
    private Fpm $fpm;

    protected function setUp(): void
    {
        parent::setUp();
        $this->fpm = $this->box->fpm($this->shared(['memory_limit' => '16M']));
    }

    public static function calls(): array
    {
        return ['apcu_entry' => ['apcu_entry'], 'fetch' => ['(new Larder())->fetch']];
    }

    /** @dataProvider calls */
    public function testOneWorkerGeneratesAndOnlyItsKeyWaits(string $call): void
    {
        $code = "return $call('k', function () { signal('began'); await('go'); return [getmypid()]; });";
        $requests = [$this->fpm->send($code), $this->fpm->send($code), $this->fpm->send($code)];
        [$leader] = $this->box->await('began');
        $this->awaitWaiters(2);
        $this->assertSame([true, 1], $this->fpm->run("return [apcu_store('a', 1), $call('b', fn () => 1)];"));
        $this->box->signal('go');
        $this->assertSame(array_fill(0, 3, [$leader]), array_map(fn ($request) => $request->result(), $requests));
        $this->assertSame([$leader], $this->box->await('began'));
    }

    public static function failures(): iterable
    {
        $failures = [
            'throws' => 'throw new Exception();',
            'exits' => 'exit;',
            'runs out of memory' => 'register_shutdown_function("await", "end"); str_repeat("x", 1 << 30);',
            'is left in a fiber' => 'Fiber::suspend();',
            'is killed' => 'signal("kill"); await("never");',
        ];
        foreach (self::calls() as $name => [$call]) {
            foreach ($failures as $what => $code) {
                yield "$name $what" => [$call, $code];
            }
        }
    }

    /** @dataProvider failures */
    public function testAWaiterTakesOverFromAGeneratorThatFails(string $call, string $failure): void
    {
        $failing = $this->fpm->send("
            \$GLOBALS['fiber'] = new Fiber(fn () => $call('k', function () { signal('began'); await('go'); $failure }));
            \$GLOBALS['fiber']->start();");
        [$leader] = $this->box->await('began');
        $waiting = $this->fpm->send("return $call('k', fn () => 'second');");
        $this->awaitWaiters(1);
        $this->box->signal('go');
        if (str_contains($failure, 'kill')) {
            posix_kill($leader, SIGKILL);
        }
        $this->assertSame('second', $waiting->result());
        $this->assertSame('second', $this->fpm->run('return apcu_fetch("k");'));
        $this->box->signal('end');
    }

    /** @dataProvider calls */
    public function testAResultThatADeleteOvertookIsNotStored(string $call): void
    {
        $slow = $this->fpm->send("return $call('k', function () { signal('began'); await('go'); return 'old'; });");
        $this->box->await('began');
        $this->fpm->run('apcu_delete("k");');
        $this->box->signal('go');
        $this->assertSame('old', $slow->result());
        $this->assertFalse($this->fpm->run('return apcu_exists("k");'));
    }

    public function testNestedEntriesThatWaitForEachOtherBothFinish(): void
    {
        $nest = fn (string $own, string $other) => $this->fpm->send("return apcu_entry('$own', function () {
            signal('$own'); await('$other'); apcu_entry('$other', fn () => 'inner'); return '$own'; });");
        [$first, $second] = [$nest('x', 'y'), $nest('y', 'x')];
        $this->assertSame(['x', 'y'], [$first->result(), $second->result()]);
    }

    public function testANestedEntryWaitsForASlowGenerator(): void
    {
        $slow = $this->fpm->send('return apcu_entry("inner", function () {
            signal("began"); await("go"); usleep(200000); return "first"; });');
        $this->box->await('began');
        $nested = $this->fpm->send('return apcu_entry("outer", fn () => apcu_entry("inner", fn () => "second"));');
        $this->awaitWaiters(1);
        $this->box->signal('go');
        $this->assertSame(['first', 'first'], [$slow->result(), $nested->result()]);
    }

    public function testAStaleValueIsRefreshedAfterTheWholeResponse(): void
    {
        $fetch = fn (string $loader, float $ttl) => "(new Larder())->fetch('k', $loader, $ttl, [], 60)";
        $this->fpm->run($fetch('fn () => "old"', 0.001) . '; usleep(20000);');
        $slow = $fetch('function () { signal("began"); await("go"); return "new"; }', 60);
        $body = $this->fpm->send("echo $slow; register_shutdown_function(fn () => print(' last')); exit;")->body();
        $this->assertSame('old last', $body);
        $this->box->await('began');
        $this->assertSame('old', $this->fpm->run("return $slow;"));
        $this->box->signal('go');
        Process::until(fn () => $this->fpm->run('return apcu_fetch("k");') === 'new', 'the refresh');
        $this->assertCount(1, $this->box->await('began'));
    }

    public function testASessionHandlerCanUseTheCacheAsTheRequestEnds(): void
    {
        $code = '$done = fn () => true;
            $write = fn () => apcu_entry("e", fn () => ["field" => 1]) && apcu_fetch("e") && apcu_inc("writes")
                && (new Larder())->fetch("f", fn () => 1, 0.001, staleWhileRevalidate: 60) && apcu_delete("e");
            session_set_save_handler($done, $done, fn () => "", $write, $done, fn () => 0);
            session_start();
            return apcu_inc("requests");';
        $fpm = $this->box->fpm([], ['www' => ['pm.max_children' => 1]]);
        $this->assertSame(range(1, 20), array_map(fn () => $fpm->run($code), range(1, 20)));
        $this->assertSame(20, $fpm->run('return apcu_fetch("writes");'));
    }

    public function testWaitersShareTheStaleValueWhenTheLoaderThrows(): void
    {
        $fetch = fn (string $loader) => "return (new Larder())->fetch('k', $loader, 0.001, staleIfError: 60);";
        $this->fpm->run($fetch('fn () => "old"'));
        usleep(20000);
        $code = $fetch('function () { signal("began"); await("go"); throw new Exception("down"); }');
        $requests = [$this->fpm->send($code), $this->fpm->send($code)];
        $this->awaitWaiters(1);
        $this->box->signal('go');
        $this->assertSame(['old', 'old'], array_map(fn ($request) => $request->result(), $requests));
        $this->assertCount(1, $this->box->await('began'));
        $this->assertLogged('Exception: down');
    }
}
