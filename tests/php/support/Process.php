<?php

declare(strict_types=1);

namespace LarderTests;

use RuntimeException;

/** A child process. Its output goes to a file, since a daemon that it starts would hold a pipe open. */
final class Process
{
    public const PATIENCE = 120;

    public readonly int $pid;
    private mixed $handle;
    private mixed $output;
    private ?int $status = null;

    /**
     * @param list<string> $command
     * @param array<string, string> $environment
     */
    public function __construct(array $command, array $environment = [])
    {
        $this->output = tmpfile();
        $streams = [['file', '/dev/null', 'r'], $this->output, $this->output];
        $this->handle = proc_open($command, $streams, $pipes, null, $environment + ['PATH' => getenv('PATH')]);
        $this->pid = $this->poll()['pid'];
    }

    public function __destruct()
    {
        $this->stop(SIGKILL);
    }

    /** Waits until the condition gives something true, and returns that. */
    public static function until(callable $condition, string $what): mixed
    {
        $deadline = microtime(true) + self::PATIENCE;
        while (!($result = $condition())) {
            if (microtime(true) > $deadline) {
                throw new RuntimeException("gave up waiting for $what");
            }
            usleep(2000);
            clearstatcache();
        }
        return $result;
    }

    public static function hasEnded(int $pid): bool
    {
        $stat = @file_get_contents("/proc/$pid/stat");
        return !$stat || str_contains($stat, ') Z ');
    }

    public function output(): string
    {
        return file_get_contents(stream_get_meta_data($this->output)['uri']);
    }

    /** Its exit status. */
    public function wait(): int
    {
        self::until(fn () => $this->status !== null || !$this->poll()['running'], "process $this->pid");
        return $this->status;
    }

    /** Its output, once it has succeeded. */
    public function finish(): string
    {
        if ($this->wait() !== 0) {
            throw new RuntimeException("exit status $this->status: {$this->output()}");
        }
        return $this->output();
    }

    public function stop(int $signal = SIGTERM): void
    {
        if ($this->status === null) {
            posix_kill($this->pid, $signal);
            $this->wait();
        }
    }

    private function poll(): array
    {
        $state = proc_get_status($this->handle);
        if (!$state['running']) {
            $this->status = $state['signaled'] ? 128 + $state['termsig'] : $state['exitcode'];
        }
        return $state;
    }
}
