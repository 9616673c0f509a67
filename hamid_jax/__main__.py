from hamid_jax.cli.main import main

main()
