import js from '@eslint/js';
import globals from 'globals';

export default [
  { ignores: ['build/'] },
  js.configs.recommended,
  { ignores: ['http/ui/*.js'], languageOptions: { globals: globals.node } },
  { files: ['http/ui/*.js'], languageOptions: { globals: globals.browser } },
];
