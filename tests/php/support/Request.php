<?php

declare(strict_types=1);

namespace LarderTests;

use RuntimeException;

/** A FastCGI request, which runs while the caller goes on. */
final class Request
{
    private const BEGIN = 1;
    private const END = 3;
    private const PARAMS = 4;
    private const STDIN = 5;
    private const STDOUT = 6;

    private mixed $socket;

    /** @param array<string, string> $parameters */
    public function __construct(string $socket, array $parameters)
    {
        $this->socket = stream_socket_client("unix://$socket");
        stream_set_timeout($this->socket, Process::PATIENCE);
        $pairs = '';
        foreach ($parameters + ['REQUEST_METHOD' => 'GET'] as $name => $value) {
            $pairs .= pack('NN', strlen($name) | 1 << 31, strlen($value) | 1 << 31) . $name . $value;
        }
        $this->send(self::BEGIN, pack('nx6', 1));
        $this->send(self::PARAMS, $pairs);
        $this->send(self::PARAMS, '');
        $this->send(self::STDIN, '');
    }

    public function body(): string
    {
        $response = '';
        while (strlen($header = (string) @stream_get_contents($this->socket, 8)) === 8) {
            $record = unpack('x/Ctype/x2/nlength/Cpadding', $header);
            $content = stream_get_contents($this->socket, $record['length'] + $record['padding']);
            if ($record['type'] === self::END) {
                fclose($this->socket);
                return explode("\r\n\r\n", $response, 2)[1] ?? '';
            }
            $response .= $record['type'] === self::STDOUT ? substr($content, 0, $record['length']) : '';
        }
        throw new RuntimeException("the request was cut off after: $response");
    }

    /** What the request's code returned. */
    public function result(): mixed
    {
        return Sandbox::decode($this->body());
    }

    private function send(int $type, string $content): void
    {
        fwrite($this->socket, pack('CCnnx2', 1, $type, 1, strlen($content)) . $content);
    }
}
