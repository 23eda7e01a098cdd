/* A thread that ends a process which was asked to stop and is stuck in compiled code.

   PETSc, MUMPS, DOLFINx and MPI can hold Python's global interpreter lock for minutes, during which
   neither a Python signal handler nor a Python thread can run. watchdog.py calls the functions
   whose names start with `watchdog_`. */
#define _GNU_SOURCE
#include <fcntl.h>
#include <math.h>
#include <poll.h>
#include <pthread.h>
#include <signal.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <time.h>
#include <unistd.h>

enum { EXIT_STOPPED = 3 };
enum { POLL_INTERVAL_MS = 100 };
/* Seconds for the MPI launcher to pass on a message before the job is aborted. */
static const double OUTPUT_FORWARDING_TIME = 0.2;

/* The array `times` of stops.py, which explains these indices. */
enum { SIGNAL, FATAL_SIGNAL, DEADLINE, PROTECTED_UNTIL, UNSAVED };
static volatile double *times;

static double min_grace; /* seconds */
static double max_grace;
static int64_t deadline_is_fatal;

static pthread_t thread;
static int stop_pipe[2] = {-1, -1}; /* a byte written to it makes the thread return */

/* For each signal: the handler that Python installed, and whether it may end the process. */
static struct {
  void (*python_handler)(int);
  int64_t fatal;
} signals[NSIG];

/* What to do on ending the process. Any pointer may be NULL. */
static struct {
  char *message; /* for standard error */
  char *file_path;
  char *partial_path; /* where the file is written before it is renamed */
  char *file_content;
  int (*mpi_abort)(intptr_t communicator, int status);
  intptr_t communicator;
  double delay; /* seconds before the message, longer on higher ranks */
} exit_plan;
static pthread_mutex_t exit_lock = PTHREAD_MUTEX_INITIALIZER; /* guards `exit_plan` */

/* Return the time in seconds on the clock of Python's time.monotonic(). */
static double now(void) {
  struct timespec t;
  clock_gettime(CLOCK_MONOTONIC, &t);
  return t.tv_sec + 1e-9 * t.tv_nsec;
}

static void sleep_seconds(double seconds) {
  struct timespec duration = {.tv_sec = (time_t)seconds, .tv_nsec = (long)(1e9 * fmod(seconds, 1))};
  nanosleep(&duration, NULL);
}

/* Write a string to a file descriptor, and return whether all of it was written. */
static int write_text(int descriptor, const char *text) {
  size_t length = strlen(text);
  return write(descriptor, text, length) == (ssize_t)length;
}

/* Write the file that `watchdog_set_file` registered, atomically or not at all. */
static void write_final_file(void) {
  int file = open(exit_plan.partial_path, O_WRONLY | O_CREAT | O_TRUNC, 0666);
  if (file < 0) return;
  int written = write_text(file, exit_plan.file_content) && fsync(file) == 0;
  int closed = close(file) == 0;
  if (written && closed && rename(exit_plan.partial_path, exit_plan.file_path) == 0) return;
  unlink(exit_plan.partial_path);
}

/* Write the final file, print the message, and end this process or the whole MPI job. */
static void end_process(void) {
  pthread_mutex_lock(&exit_lock);
  if (exit_plan.file_path) write_final_file();
  sleep_seconds(exit_plan.delay); /* a lower rank aborts this one first, so only one prints */
  if (exit_plan.message) write_text(STDERR_FILENO, exit_plan.message);
  if (exit_plan.mpi_abort) {
    sleep_seconds(OUTPUT_FORWARDING_TIME);
    dup2(open("/dev/null", O_WRONLY), STDERR_FILENO); /* hides MPI's own message */
    exit_plan.mpi_abort(exit_plan.communicator, EXIT_STOPPED);
  }
  _exit(EXIT_STOPPED);
}

/* Return whether the grace period after a fatal request to stop has run out. */
static int grace_has_expired(void) {
  double requested = times[FATAL_SIGNAL];
  if (deadline_is_fatal) requested = fmin(requested, times[DEADLINE]);
  double grace_start = fmax(requested, times[PROTECTED_UNTIL]);
  double grace = fmin(fmax(min_grace, times[UNSAVED]), max_grace);
  return now() > grace_start + grace;
}

/* The thread: wait until it is told to return, or until it must end the process. */
static void *watch(void *unused) {
  (void)unused;
  struct pollfd stop_request = {.fd = stop_pipe[0], .events = POLLIN};
  while (!grace_has_expired()) {
    if (poll(&stop_request, 1, POLL_INTERVAL_MS) > 0) return NULL;
  }
  end_process();
  return NULL;
}

/* The signal handler: record when the first signal arrived, and pass it on to Python. */
static void record_signal(int number) {
  if (isinf(times[SIGNAL])) times[SIGNAL] = now();
  if (signals[number].fatal && isinf(times[FATAL_SIGNAL])) times[FATAL_SIGNAL] = now();
  signals[number].python_handler(number);
}

/* Free the string at `place`, and put a copy of `text`, or NULL, there. */
static void replace_string(char **place, const char *text) {
  free(*place);
  *place = text ? strdup(text) : NULL;
}

/* Start the thread, and return 0 on success. The grace periods are in seconds. */
int watchdog_start(double *shared_times, double shortest_grace, double longest_grace,
                   int64_t enforce_deadline) {
  times = shared_times;
  min_grace = shortest_grace;
  max_grace = longest_grace;
  deadline_is_fatal = enforce_deadline;
  if (pipe(stop_pipe)) return 1;

  /* The thread inherits a mask that blocks all signals. They must go to the main thread, to
     interrupt its system calls. */
  sigset_t all_signals;
  sigset_t previous_mask;
  sigfillset(&all_signals);
  pthread_sigmask(SIG_SETMASK, &all_signals, &previous_mask);
  int error = pthread_create(&thread, NULL, watch, NULL);
  pthread_sigmask(SIG_SETMASK, &previous_mask, NULL);
  return error;
}

/* Make the thread return, and wait for it. */
void watchdog_stop(void) {
  if (write_text(stop_pipe[1], ".")) pthread_join(thread, NULL);
  close(stop_pipe[0]);
  close(stop_pipe[1]);
}

/* Put `record_signal` in front of the handler that Python has just installed for a signal. */
void watchdog_listen_to(int number, int64_t fatal) {
  struct sigaction action;
  sigaction(number, NULL, &action);
  signals[number].python_handler = action.sa_handler;
  signals[number].fatal = fatal;
  action.sa_handler = record_signal;
  sigaction(number, &action, NULL);
}

/* Set the message to print on ending the process. */
void watchdog_set_message(const char *text) {
  pthread_mutex_lock(&exit_lock);
  replace_string(&exit_plan.message, text);
  pthread_mutex_unlock(&exit_lock);
}

/* Set the file to write on ending the process. With NULL for all three, none is written. */
void watchdog_set_file(const char *path, const char *partial_path, const char *content) {
  pthread_mutex_lock(&exit_lock);
  replace_string(&exit_plan.file_path, path);
  replace_string(&exit_plan.partial_path, partial_path);
  replace_string(&exit_plan.file_content, content);
  pthread_mutex_unlock(&exit_lock);
}

/* End the process through MPI_Abort, which is at `address`, after `delay` seconds.
   A launcher reports the status of an abort, but not that of one rank's exit. */
void watchdog_set_mpi_abort(uint64_t address, uint64_t communicator, double delay) {
  pthread_mutex_lock(&exit_lock);
  exit_plan.mpi_abort = (int (*)(intptr_t, int))address;
  exit_plan.communicator = (intptr_t)communicator;
  exit_plan.delay = delay;
  pthread_mutex_unlock(&exit_lock);
}
