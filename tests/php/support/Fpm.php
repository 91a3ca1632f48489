<?php

declare(strict_types=1);

namespace LarderTests;

/** A real PHP-FPM on Unix sockets, one for each pool. */
final class Fpm
{
    private Process $master;
    private string $folder;

    /**
     * @param list<string> $options for the command line
     * @param array<string, array<string, string|int>> $pools each one's directives
     */
    public function __construct(private Sandbox $sandbox, public array $options, array $pools)
    {
        $this->folder = $sandbox->folder('fpm-' . bin2hex(random_bytes(3)));
        $text = "[global]\nerror_log = $this->folder/log\npid = $this->folder/pid\n";
        foreach ($pools as $name => $directives) {
            $text .= "[$name]\n";
            $directives += [
                'listen' => "$this->folder/$name.socket",
                'pm' => 'static',
                'pm.max_children' => 4,
                'catch_workers_output' => 'yes',
                'env[XDG_CACHE_HOME]' => $sandbox->caches,
                'env[SANDBOX]' => $sandbox->path,
                'php_admin_value[error_log]' => $sandbox->log,
            ] + (posix_geteuid() === 0 ? ['user' => 'root'] : []);
            foreach ($directives as $directive => $value) {
                $text .= "$directive = $value\n";
            }
        }
        file_put_contents("$this->folder/conf", $text);
        $this->start();
    }

    public static function program(): string
    {
        $version = PHP_MAJOR_VERSION . '.' . PHP_MINOR_VERSION;
        $places = glob(dirname(PHP_BINDIR) . "/sbin/php-fpm{{$version},}", GLOB_BRACE);
        return $places[0] ?? 'php-fpm';
    }

    /** @return list<string> */
    public function command(): array
    {
        return [self::program(), '-R', '-y', "$this->folder/conf", ...$this->options];
    }

    public function start(string $mode = '--nodaemonize'): void
    {
        $this->awaitReady(function () use ($mode) {
            $this->master = new Process([...$this->command(), $mode]);
        });
    }

    public function stop(int $signal = SIGTERM): void
    {
        $pid = (int) @file_get_contents("$this->folder/pid");
        if ($pid === 0) {
            return;
        }
        $children = (string) @file_get_contents("/proc/$pid/task/$pid/children");
        posix_kill($pid, $signal);
        /* A master that is killed leaves its workers. */
        foreach ($signal === SIGKILL ? array_filter(explode(' ', $children)) : [] as $child) {
            posix_kill((int) $child, SIGKILL);
        }
        Process::until(fn () => Process::hasEnded($pid), 'FPM to stop');
        $this->master->wait();
        @unlink("$this->folder/pid");
    }

    public function restart(): void
    {
        $this->stop();
        $this->start();
    }

    public function reload(): void
    {
        $this->awaitReady(fn () => posix_kill((int) file_get_contents("$this->folder/pid"), SIGUSR2));
    }

    public function request(string $script, string $pool = 'www'): Request
    {
        return new Request("$this->folder/$pool.socket", ['SCRIPT_FILENAME' => $script]);
    }

    public function send(string $code, string $pool = 'www'): Request
    {
        return $this->request($this->sandbox->script($code), $pool);
    }

    /** What the code returns. */
    public function run(string $code, string $pool = 'www'): mixed
    {
        return $this->send($code, $pool)->result();
    }

    private function awaitReady(callable $cause): void
    {
        $count = fn () => substr_count((string) @file_get_contents("$this->folder/log"), 'ready to handle');
        $before = $count();
        $cause();
        Process::until(fn () => $count() > $before, 'FPM to be ready');
    }
}
