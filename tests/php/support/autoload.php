<?php

declare(strict_types=1);

spl_autoload_register(static function (string $class): void {
    $file = __DIR__ . '/' . substr($class, strlen('LarderTests\\')) . '.php';
    if (str_starts_with($class, 'LarderTests\\') && is_file($file)) {
        require $file;
    }
});
