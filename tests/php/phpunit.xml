<?xml version="1.0" encoding="UTF-8"?>
<phpunit bootstrap="support/autoload.php" cacheResult="false" failOnRisky="true" failOnWarning="true">
  <testsuites>
    <testsuite name="php">
      <directory>.</directory>
    </testsuite>
  </testsuites>
</phpunit>
