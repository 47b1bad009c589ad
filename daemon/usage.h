/* Prints the lists of --help, wrapped for a terminal of 80 columns. */
#ifndef DAEMON_USAGE_H
#define DAEMON_USAGE_H

void usage_print_command(const char *name, const char *help);
void usage_print_option(const char *name, const char *value, const char *help);

#endif
