<?php

declare(strict_types=1);

namespace LarderTests;

use RuntimeException;

/** A temporary folder, and the PHP processes that keep their caches in it. */
final class Sandbox
{
    /** For the code under test: signal() and await() let it keep step with others. */
    private const PRELUDE = <<<'PHP'
        function signal(string $name): void
        {
            file_put_contents(getenv('SANDBOX') . "/signals/$name", getmypid() . "\n", FILE_APPEND);
        }
        function await(string $name): void
        {
            for ($tries = 30000; !file_exists(getenv('SANDBOX') . "/signals/$name"); usleep(2000)) {
                $tries-- > 0 || throw new Exception("gave up waiting for $name");
            }
        }
        function thrown(callable $call): ?string
        {
            try {
                $call();
                return null;
            } catch (Throwable $e) {
                return $e::class . ': ' . $e->getMessage();
            }
        }
        PHP;

    public readonly string $path;
    public readonly string $dir;
    public readonly string $caches;
    public readonly string $log;
    public string $module;
    /** @var list<Fpm> */
    private array $servers = [];
    private int $scripts = 0;

    public function __construct()
    {
        $this->path = sys_get_temp_dir() . '/larder-php-' . bin2hex(random_bytes(4));
        mkdir($this->path);
        chmod($this->path, 0755);
        $this->dir = "$this->path/cache";
        $this->caches = $this->folder('caches');
        $this->log = "$this->path/log";
        $this->module = getenv('LARDER_MODULE') ?: throw new RuntimeException('run tools/bindings/php');
        touch($this->log);
        chmod($this->log, 0666);
        chmod($this->folder('signals'), 0777);
    }

    public static function decode(string $output): mixed
    {
        $value = @unserialize($output);
        return is_array($value) ? $value[0] : throw new RuntimeException("the script printed: $output");
    }

    public function folder(string $name, ?string $owner = null): string
    {
        mkdir("$this->path/$name");
        chmod("$this->path/$name", 0755);
        if ($owner !== null) {
            chown("$this->path/$name", $owner);
        }
        return "$this->path/$name";
    }

    /** A file that prints what the code returns. */
    public function script(string $code): string
    {
        $file = "$this->path/script-" . ++$this->scripts . '.php';
        file_put_contents($file, '<?php ' . self::PRELUDE . "\necho serialize([(function () {\n$code\n})()]);");
        chmod($file, 0644);
        return $file;
    }

    /**
     * @param array<string, string|int|list<string>|null> $settings null leaves one at its default
     * @return list<string>
     */
    public function options(array $settings): array
    {
        $settings += ['extension' => $this->module, 'apc.enable_cli' => 1, 'error_log' => $this->log];
        $options = ['-n'];
        foreach ($settings + ['log_errors' => 0, 'html_errors' => 0] as $name => $values) {
            foreach ((array) $values as $value) {
                array_push($options, '-d', "$name=$value");
            }
        }
        return $options;
    }

    /** @param list<string> $command */
    public function spawn(array $command, array $environment = []): Process
    {
        return new Process($command, $environment + ['XDG_CACHE_HOME' => $this->caches, 'SANDBOX' => $this->path]);
    }

    public function start(string $code, array $settings = [], array $environment = []): Process
    {
        return $this->spawn([PHP_BINARY, ...$this->options($settings), $this->script($code)], $environment);
    }

    /** What the code returns, on the command line. */
    public function run(string $code, array $settings = [], array $environment = []): mixed
    {
        return self::decode($this->start($code, $settings, $environment)->finish());
    }

    public function fpm(array $settings = [], array $pools = ['www' => []]): Fpm
    {
        return $this->servers[] = new Fpm($this, $this->options($settings), $pools);
    }

    /** The output of the `larder` command, on the sandbox's cache. */
    public function larder(string ...$arguments): string
    {
        return $this->spawn([getenv('LARDER_COMMAND'), '--dir', $this->dir, ...$arguments])->finish();
    }

    public function stats(): array
    {
        return json_decode($this->larder('stats', '--json'), true);
    }

    public function signal(string $name): void
    {
        touch("$this->path/signals/$name");
    }

    /** @return list<int> the processes that have given the signal, once there are that many */
    public function await(string $name, int $count = 1): array
    {
        return Process::until(function () use ($name, $count) {
            $pids = array_map('intval', @file("$this->path/signals/$name") ?: []);
            return count($pids) >= $count ? $pids : null;
        }, $name);
    }

    /** @return list<int> */
    public function primaries(): array
    {
        $pids = [];
        foreach (glob('/proc/[0-9]*/cmdline') as $file) {
            if (str_starts_with((string) @file_get_contents($file), "larder-primary\0$this->path/")) {
                $pids[] = (int) basename(dirname($file));
            }
        }
        return $pids;
    }

    public function close(): void
    {
        foreach ($this->servers as $server) {
            $server->stop();
        }
        foreach ($this->primaries() as $pid) {
            posix_kill($pid, SIGTERM);
            Process::until(fn () => Process::hasEnded($pid), 'a primary to stop');
        }
        (new Process(['rm', '-rf', $this->path]))->finish();
    }
}
