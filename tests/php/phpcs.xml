<?xml version="1.0" encoding="UTF-8"?>
<ruleset name="Larder">
  <file>.</file>
  <file>../../benchmarks/php</file>
  <file>../../src/php/stubs</file>
  <arg name="extensions" value="php"/>
  <rule ref="PSR12"/>
  <!-- The classes are global, as the bundled extensions' are. -->
  <rule ref="PSR1.Classes.ClassDeclaration">
    <exclude-pattern>*/stubs/*</exclude-pattern>
    <exclude-pattern>*/scripts/*</exclude-pattern>
  </rule>
  <rule ref="PSR1.Files.SideEffects">
    <exclude-pattern>*/scripts/*</exclude-pattern>
    <exclude-pattern>*/benchmarks/*</exclude-pattern>
  </rule>
</ruleset>
