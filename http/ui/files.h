/* The files that are built into the binary: the dashboard, and the API's description. */
#ifndef HTTP_UI_FILES_H
#define HTTP_UI_FILES_H

#include "http/server/server.h"

/* Answers with the file at the request's path. False, with no answer, if there is none. */
bool files_serve(struct request *request);

#endif
