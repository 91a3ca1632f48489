<?php

declare(strict_types=1);

namespace LarderTests;

/** Scripts on the command line: their caches, their children, and the other users of a cache. */
final class ScriptTest extends TestCase
{
    public function testEachScriptStartsEmptyAndLeavesNothingBehind(): void
    {
        $this->assertReturns(1, 'return apcu_inc("n");');
        $this->assertReturns(1, 'return apcu_inc("n");');
        $this->assertSame([], glob("{$this->box->caches}/*/*"));
    }

    public function testWhatAKilledScriptLeftIsRemovedLater(): void
    {
        $script = $this->box->start('apcu_store("a", 1); signal("stored"); await("never");');
        $this->box->await('stored');
        $script->stop(SIGKILL);
        Process::until(fn () => $this->box->primaries() === [], 'the primary to stop');
        touch(glob("{$this->box->caches}/*/*")[0], time() - 3600);
        $this->box->run('apcu_store("a", 1);');
        $this->assertSame([], glob("{$this->box->caches}/*/*"));
    }

    public function testPersistKeepsAScriptsCacheForItsNextRun(): void
    {
        $options = $this->box->options(['larder.persist' => 1]);
        $command = [PHP_BINARY, ...$options, $this->box->script('return apcu_inc("n");')];
        $this->box->spawn($command)->finish();
        $this->assertSame(2, Sandbox::decode($this->box->spawn($command)->finish()));
        $this->assertReturns(1, 'return apcu_inc("n");', ['larder.persist' => 1]);
    }

    public function testChildrenShareTheCacheOfAParentThatHasNotUsedIt(): void
    {
        $this->assertReturns(3, 'for ($i = 0; $i < 3; $i++) {
                pcntl_fork() === 0 ? exit(apcu_inc("n") > 0 ? 0 : 1) : pcntl_wait($status);
            }
            return apcu_fetch("n");');
    }

    public function testAChildKeepsTheCacheAfterItsParentHasExited(): void
    {
        $script = $this->box->start('apcu_store("n", 1);
            pcntl_fork() === 0 || exit;
            await("go");
            apcu_entry("e", fn () => apcu_inc("n")) === 2 && signal("kept");');
        $script->finish();
        $this->box->signal('go');
        $this->assertCount(1, $this->box->await('kept'));
    }

    public function testTheModuleWorksAloneAndThroughDl(): void
    {
        $folder = $this->box->folder('alone');
        copy($this->box->module, "$folder/larder.so");
        $code = 'return [apcu_store("a", [1]), apcu_entry("a", fn () => 2)];';
        $this->assertReturns([true, [1]], $code, ['extension' => "$folder/larder.so"]);
        $this->assertReturns([true, [1]], "dl('larder.so'); $code", ['extension' => null, 'extension_dir' => $folder]);
    }

    public function testACacheThatIsOutOfReachCostsMissesAndALineInTheLog(): void
    {
        $this->assertReturns([false, false, false, false, 'made', 'loaded', 7, 0, 'LarderException'], '
            $cache = new Larder();
            return [apcu_store("a", 1), apcu_fetch("a"), apcu_inc("n"), apcu_clear_cache(),
                apcu_entry("e", fn () => "made"), $cache->fetch("f", fn () => "loaded"), $cache->get("a", 7),
                (new APCUIterator())->getTotalCount(), strtok(thrown(fn () => $cache->incr("n")), ":")];
            ', ['larder.dir' => "{$this->box->log}/cache"]);
        $this->assertCount(1, file($this->box->log));
        $this->assertLogged("{$this->box->log}/cache");
    }

    public function testNothingIsReadFromAStrangersPrimary(): void
    {
        $this->needRoot();
        chmod($this->box->folder('open'), 0777);
        $settings = ['larder.dir' => $this->box->folder('open/cache', 'nobody')];
        $this->box->fpm($settings, ['www' => ['user' => 'nobody']])->run('apcu_store("a", new stdClass());');
        $code = 'return is_object(apcu_fetch("a"));';
        $this->assertReturns(false, $code, $settings);
        $this->assertReturns(true, $code, $settings + ['larder.trusted_user' => 'nobody']);
    }

    public function testTheCommandReadsWhatPhpStores(): void
    {
        $values = ['text' => 'é', 'bytes' => "\xff", 'integer' => -5, 'float' => 1.5, 'boolean' => true,
            'null' => null, 'msgpack' => ['a' => [1, 2.5]]];
        $this->box->run('apcu_store(' . var_export($values, true) . ');', $this->shared());
        foreach (array_keys($values) as $type) {
            $this->assertSame($type, json_decode($this->box->larder('inspect', $type, '--json'), true)['type']);
        }
        $this->assertSame($values['msgpack'], json_decode($this->box->larder('get', 'msgpack', '--json'), true));
        $this->assertSame('-4', trim($this->box->larder('incr', 'integer')));
    }

    public function testOnlyUtf8IsStoredAsText(): void
    {
        $this->box->run('for ($length = 1; $length < 80; $length++) {
            for ($at = 0; $at < $length; $at++) {
                apcu_store("bytes $length $at", substr_replace(str_repeat("x", $length), "\xc3", $at, 1));
                apcu_store("text $length $at", substr_replace(str_repeat("x", $length), "é", $at, 1));
            }
        }', $this->shared());
        $records = array_map('json_decode', explode("\n", trim($this->box->larder('export'))));
        $this->assertCount(79 * 80, array_filter($records, fn ($r) => strtok($r->key ?? '', ' ') === ($r->type ?? 0)));
    }

    public function testPhpReadsWhatTheCommandStores(): void
    {
        $this->box->larder('serve', '--detach', '--memory', '8M');
        $texts = ['text' => '5', 'integer' => '99999999999999999999', 'float' => '0.25', 'boolean' => 'false',
            'null' => 'null', 'json' => '{"a":[1]}', 'pickle' => 'x', 'php' => 'a:1:{'];
        foreach ($texts as $type => $text) {
            $this->box->larder('set', $type, $text, '--type', $type);
        }
        $this->box->larder('set', 'msgpack', '{"1":[-200,1.5,null]}', '--json');
        $this->box->larder('incr', 'counter');
        $keys = var_export([...array_keys($texts), 'msgpack', 'counter'], true);
        $this->assertReturns([
            'text' => '5', 'integer' => 1e20, 'float' => 0.25, 'boolean' => false, 'null' => null,
            'json' => ['a' => [1]], 'msgpack' => [1 => [-200, 1.5, null]], 'counter' => 1,
        ], "return apcu_fetch($keys);", $this->shared());
        $code = 'return [apcu_entry("pickle", fn () => 1), (new Larder())->fetch("php", fn () => 2),
            ...apcu_fetch(["pickle", "php"])];';
        $this->assertReturns([1, 2, 'pickle' => 1, 'php' => 2], $code, $this->shared());
    }

    public function testMsgpackThatIsCutShortIsAMiss(): void
    {
        $this->box->larder('serve', '--detach', '--memory', '8M');
        $whole = "\x81\xa3key\x93\xcd\x01\x2c\xcb" . pack('E', 1.5) . "\xd9\x28" . str_repeat('x', 40);
        $damaged = ["\xdd\xff\xff\xff\xff", "\x81\x90\x01", "\xc1", str_repeat("\x91", 5000), "$whole\x01"];
        foreach ([1, 3, 6, 8, 12, 19, 30] as $length) {
            $damaged[] = substr($whole, 0, $length);
        }
        $lines = '';
        foreach ([...$damaged, $whole] as $i => $bytes) {
            $record = ['key' => "k$i", 'type' => 'msgpack', 'value_base64' => base64_encode($bytes)];
            $lines .= json_encode($record) . "\n";
        }
        file_put_contents("{$this->box->path}/import", $lines);
        $this->box->larder('import', "{$this->box->path}/import");
        $keys = var_export(array_map(fn ($i) => "k$i", range(0, count($damaged))), true);
        $this->assertReturns(['k' . count($damaged)], "return array_keys(apcu_fetch($keys));", $this->shared());
    }
}
