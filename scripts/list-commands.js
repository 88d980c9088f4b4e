// Prints each command of the built command line, and each of its flags, as `--help` lists them.
import { execFileSync } from 'node:child_process';
import { manifest } from './entries.js';

/** The first column of a section of the help, such as `-f, --force` or `generate [options]`. */
function termsOf(help, heading) {
  const section = help.split(`\n${heading}:\n`)[1]?.split('\n\n')[0] ?? '';
  return [...section.matchAll(/^ {2}(\S+(?: \S+)*)/gm)].map(([, term]) => term);
}

function list(words) {
  const help = execFileSync(process.execPath, [manifest.bin['nestjs-jose'], ...words, '--help'], {
    encoding: 'utf8',
  });
  const command = ['nestjs-jose', ...words].join(' ');
  const flags = termsOf(help, 'Options').flatMap((term) => term.match(/(?<!\S)-[\w-]+/g));
  const commands = termsOf(help, 'Commands').map((term) => /^[\w-]+/.exec(term)[0]);
  return [
    command,
    ...flags.filter((flag) => !/^(-h|--help)$/.test(flag)).map((flag) => `${command} ${flag}`),
    ...commands.filter((name) => name !== 'help').flatMap((name) => list([...words, name])),
  ];
}

console.log(list([]).join('\n'));
