"""Workers and the controller as batch jobs.

dask-jobqueue supplies each system's directives and the user's jobqueue.yaml. Submitting and scaling are done here,
because its clusters neither report a rejected job nor look at the queue.
"""
