<?php

declare(strict_types=1);

namespace LarderTests;

/** Each `php` block of the manual's page is a program, which prints what its "// prints:" comments say. */
final class DocsTest extends TestCase
{
    public static function examples(): iterable
    {
        preg_match_all('/^```php\n(.*?)^```$/ms', file_get_contents(__DIR__ . '/../../docs/php.md'), $blocks);
        foreach ($blocks[1] as $i => $code) {
            yield 'example ' . ($i + 1) => [$code];
        }
    }

    /** @dataProvider examples */
    public function testAnExamplePrintsWhatItSays(string $code): void
    {
        preg_match_all('~// prints: (.*\n)~', $code, $lines);
        file_put_contents($file = "{$this->box->path}/example.php", $code);
        $this->assertNotEmpty($lines[1]);
        $this->assertSame(implode($lines[1]), $this->box->fpm()->request($file)->body());
    }
}
