<?php

declare(strict_types=1);

namespace LarderTests;

/** APCu's interface, in one process. */
final class ApcuTest extends TestCase
{
    public function testItsCornersAreThoseOfTheRealApcu(): void
    {
        $print = fn (array $settings) => $this->box
            ->spawn([PHP_BINARY, ...$this->box->options($settings), __DIR__ . '/scripts/apcu.php'])->finish();
        $expected = $print(['extension' => 'apcu']);
        $this->assertStringContainsString('== signatures', $expected);
        $this->assertSame($expected, $print([]));
    }

    public function testFrameworksDetectIt(): void
    {
        $this->assertReturns([true, true, true, true, '1', '32M', '0'], 'return [
            extension_loaded("apcu"), version_compare(phpversion("apcu"), "5.1.22", ">="), apcu_enabled(),
            class_exists("APCUIterator", false), ini_get("apc.enabled"), ini_get("apc.shm_size"),
            ini_set("apc.use_request_time", "0")];');
    }

    public function testItIsOffOnTheCommandLineUnlessGivenADirectory(): void
    {
        $code = 'return [apcu_enabled(), ini_get("apc.enable_cli"), apcu_store("a", 1)];';
        $this->assertReturns([false, '0', false], $code, ['apc.enable_cli' => null]);
        $this->assertReturns([true, '1', true], $code, $this->shared(['apc.enable_cli' => null]));
        $this->assertReturns([false, '0', false], $code, $this->shared(['apc.enable_cli' => 0]));
        $this->assertReturns([false, '1', false], $code, ['apc.enabled' => 0]);
    }

    public function testItStepsAsideForTheRealApcuInEitherOrder(): void
    {
        $code = 'echo apcu_store("a", 1), var_export((new Larder())->get("a"), true);';
        foreach ([['apcu', $this->box->module], [$this->box->module, 'apcu']] as $extensions) {
            $options = $this->box->options(['extension' => $extensions]);
            $output = $this->box->spawn([PHP_BINARY, ...$options, '-r', $code])->finish();
            $this->assertStringContainsString('the APCu extension is loaded too', $output);
            $this->assertStringEndsWith('1NULL', $output);
        }
    }

    public function testAnEntryExpires(): void
    {
        $this->assertReturns([[], 2], '
            apcu_store("a", 1, 1); apcu_add("b", 1, 1); apcu_inc("c", ttl: 1); apcu_entry("d", fn () => 1, 1);
            apcu_store("e", 2);
            usleep(1100000);
            return [apcu_fetch(["a", "b", "c", "d"]), apcu_fetch("e")];');
    }

    public function testShmSizeSizesTheCache(): void
    {
        $code = 'return apcu_sma_info()["seg_size"] / 1024 / 1024;';
        $this->assertReturns(8.0, $code, ['apc.shm_size' => '8M']);
        $this->assertReturns(16.0, $code, ['apc.shm_size' => '16']);
        $this->assertReturns(false, 'return apcu_store("a", 1);', ['apc.shm_size' => 'plenty']);
        $this->assertLogged('apc.shm_size is "plenty"');
    }

    public function testAValueThatIsTooLargeLeavesNoStaleOne(): void
    {
        $this->assertReturns([true, false, false, 2, 9 << 20], '
            apcu_store("b", 2);
            $large = str_repeat("x", 9 << 20);
            return [apcu_store("a", str_repeat("x", 8 << 20)), apcu_store("a", $large), apcu_fetch("a"),
                apcu_fetch("b"), strlen(apcu_entry("c", fn () => $large))];', ['log_errors' => 1]);
        $this->assertLogged('limit');
    }

    public function testRandomArraysComeBackIdentical(): void
    {
        $this->assertReturns(2000, '
            mt_srand(21);
            $text = fn () => substr(md5((string) mt_rand(), mt_rand(0, 1) > 0), 0, mt_rand(0, 40));
            $make = function (int $depth) use (&$make, $text) {
                $array = [];
                for ($n = mt_rand(0, 20 >> $depth), $isList = mt_rand(0, 1); $n > 0; $n--) {
                    $key = $isList ? count($array) : (mt_rand(0, 1) ? $text() : mt_rand(-300, 300));
                    $array[$key] = match (mt_rand(0, 4)) {
                        0 => (mt_rand() << 33) >> mt_rand(0, 63), 1 => mt_rand() / 7, 2 => $text(),
                        3 => [null, true, false][mt_rand(0, 2)], 4 => $make($depth + 1)};
                }
                return $array;
            };
            for ($same = $i = 0; $i < 2000; $i++) {
                $same += apcu_store("k", $value = $make(0)) && apcu_fetch("k") === $value;
            }
            return $same;');
    }

    public function testAnIteratorListsEachKeyOnceWhileTheyAreDeleted(): void
    {
        $this->assertReturns([5000, 5000, 0], '
            apcu_store(array_fill(0, 5000, "v"));
            foreach (new APCUIterator() as $key => $item) {
                $keys[] = $key;
                apcu_delete($key);
            }
            return [count($keys), count(array_unique($keys)), (new APCUIterator())->getTotalCount()];');
    }

    public function testBadArgumentsToAnIteratorAreNamed(): void
    {
        $messages = $this->box->run('return array_map("thrown", [fn () => @new APCUIterator("/(/"),
            fn () => new APCUIterator(format: 1 << 40), fn () => new APCUIterator(chunk_size: -1),
            fn () => apcu_delete(new stdClass())]);');
        foreach (['$search', '$format', '$chunk_size', '$key'] as $i => $argument) {
            $this->assertStringContainsString($argument, $messages[$i]);
        }
    }

    public function testFilesArePreloaded(): void
    {
        $folder = $this->box->folder('preload');
        file_put_contents("$folder/good.data", 'a:1:{i:0;O:8:"stdClass":1:{s:1:"a";i:1;}}');
        file_put_contents("$folder/bad.data", 'a:1:{');
        $code = 'return [apcu_fetch("good")[0]->a, apcu_exists("bad")];';
        $this->assertReturns([1, false], $code, ['apc.preload_path' => $folder]);
        $this->assertLogged('bad.data');
    }

    public function testSlamDefenseRefusesAnotherProcessTheSameKey(): void
    {
        $this->assertReturns(0, '
            do {
                $began = microtime(true);
                apcu_store("a", 1);
                if (pcntl_fork() === 0) {
                    exit(apcu_store("a", 2) || !apcu_store("b", 2) ? 1 : 0);
                }
                pcntl_wait($status);
            } while ($status !== 0 && microtime(true) - $began > 0.9);
            return $status;', ['apc.slam_defense' => 1]);
    }

    public function testSymfonysAdapterWorks(): void
    {
        $this->assertReturns([true, 'Ada', 'Ada', false, true, false], '
            require "/usr/share/php/Symfony/Component/Cache/autoload.php";
            $users = new Symfony\Component\Cache\Adapter\ApcuAdapter("users", 60, "v1");
            $other = new Symfony\Component\Cache\Adapter\ApcuAdapter("other");
            $other->get("7", fn () => null);
            return [$users::isSupported(), $users->get("7", fn () => "Ada"), $users->get("7", fn () => "Bob"),
                $users->clear() && $users->hasItem("7"), $other->hasItem("7"),
                $other->deleteItem("7") && $other->hasItem("7")];');
    }

    public function testItIsCleanUnderValgrind(): void
    {
        $checks = [];
        foreach (['apcu.php', 'larder.php'] as $script) {
            $checks[] = $this->box->spawn([
                'valgrind', '-q', '--error-exitcode=9', '--leak-check=full', '--show-leak-kinds=definite',
                '--errors-for-leak-kinds=definite', PHP_BINARY, ...$this->box->options(['pcre.jit' => 0]),
                __DIR__ . "/scripts/$script",
            ], ['USE_ZEND_ALLOC' => '0', 'ZEND_DONT_UNLOAD_MODULES' => '1']);
        }
        foreach ($checks as $check) {
            $this->assertSame(0, $check->wait(), implode("\n", preg_grep('/^==\d/', explode("\n", $check->output()))));
        }
    }
}
