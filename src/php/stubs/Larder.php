<?php

/**
 * The extension's own classes, for editors and static analysers. PHP never loads this file.
 * Durations are seconds. An argument that is out of range is a ValueError.
 */

declare(strict_types=1);

/** One namespace of a cache. It attaches at its first use, and is cheap to make. */
final class Larder
{
    /**
     * @param ?string $dir the cache's directory; by default the one that the apcu_* functions use
     * @param ?string $namespace by default the setting larder.namespace
     */
    public function __construct(?string $dir = null, ?string $namespace = null)
    {
    }

    /** Gives $default if the key is absent, or the cache is out of reach. */
    public function get(string $key, mixed $default = null): mixed
    {
    }

    /**
     * @param float $ttl 0 for no expiry
     * @param list<string> $tags
     * @return bool false if the cache refused it, and the key then has no value
     */
    public function set(string $key, mixed $value, float $ttl = 0.0, array $tags = []): bool
    {
    }

    /**
     * @return bool whether the key was present
     * @throws LarderException
     */
    public function delete(string $key): bool
    {
    }

    /**
     * Removes every entry that has any of the tags, in one atomic step.
     *
     * @param list<string> $tags
     * @throws LarderException
     */
    public function invalidate(array $tags): void
    {
    }

    /**
     * Gives the key's value. Of all the workers that miss it, one runs the loader.
     *
     * @template T
     * @param callable(string): T $loader is given the key
     * @param float $ttl how long the value is fresh; 0 for always
     * @param list<string> $tags
     * @param float $staleWhileRevalidate how long after that it is served while it is refreshed
     * @param float $staleIfError how long after that it is served if the loader throws
     * @return T
     */
    public function fetch(
        string $key,
        callable $loader,
        float $ttl = 0.0,
        array $tags = [],
        float $staleWhileRevalidate = 0.0,
        float $staleIfError = 0.0,
    ): mixed {
    }

    /**
     * Adds to a counter, which starts from 0, and gives its new value.
     *
     * @param float $ttl for a counter that this call creates
     * @param ?string $idempotencyKey for 60 seconds, a repeat gets the first call's result
     * @throws LarderException also if the value is not an integer, or would overflow
     */
    public function incr(string $key, int $by = 1, float $ttl = 0.0, ?string $idempotencyKey = null): int
    {
    }

    /**
     * @param string $rate such as "100/1m"
     * @param 'fixed'|'sliding'|'gcra' $algorithm
     * @param ?int $burst for "gcra", the most at once; by default the rate's limit
     */
    public function limiter(string $rate, string $algorithm = 'fixed', ?int $burst = null): LarderLimiter
    {
    }
}

/** A rate, applied to each key across all workers. */
final class LarderLimiter
{
    private function __construct()
    {
    }

    /**
     * Takes $cost permits, or none if the request is refused.
     *
     * @param ?string $idempotencyKey for 60 seconds after an admission, a repeat takes nothing
     * @throws LarderException
     */
    public function take(string $key, int $cost = 1, ?string $idempotencyKey = null): LarderDecision
    {
    }

    /**
     * Whether take() would admit that cost, and what remains without it.
     *
     * @throws LarderException
     */
    public function peek(string $key, int $cost = 1): LarderDecision
    {
    }

    /**
     * Forgets what the key has used.
     *
     * @throws LarderException
     */
    public function reset(string $key): void
    {
    }
}

final class LarderDecision
{
    public readonly bool $admitted;

    /** The most that can remain: the limit, or the burst. */
    public readonly int $limit;

    public readonly int $remaining;

    /** Seconds until all of them remain again. */
    public readonly int $resetAfter;

    /** Seconds until this cost could be admitted; 0 if it was. */
    public readonly int $retryAfter;

    /** @var array<string, string> the X-RateLimit-* headers, and Retry-After for a refusal */
    public readonly array $headers;

    private function __construct()
    {
    }
}

/** The cache could not do what was asked. The message names the cause. */
final class LarderException extends RuntimeException
{
}
