<?php

declare(strict_types=1);

namespace LarderTests;

abstract class TestCase extends \PHPUnit\Framework\TestCase
{
    protected Sandbox $box;

    protected function setUp(): void
    {
        $this->box = new Sandbox();
    }

    protected function tearDown(): void
    {
        $this->box->close();
    }

    /** Settings that name the sandbox's cache. */
    protected function shared(array $settings = []): array
    {
        return $settings + ['larder.dir' => $this->box->dir];
    }

    protected function assertReturns(mixed $expected, string $code, array $settings = []): void
    {
        $this->assertSame($expected, $this->box->run($code, $settings));
    }

    protected function assertLogged(string $text): void
    {
        $this->assertStringContainsString($text, file_get_contents($this->box->log));
    }

    protected function awaitWaiters(int $count): void
    {
        Process::until(fn () => $this->box->stats()['flight_waiters'] >= $count, "$count waiters");
    }

    protected function needRoot(): void
    {
        if (posix_geteuid() !== 0) {
            $this->markTestSkipped('only root can run PHP as other users');
        }
    }
}
